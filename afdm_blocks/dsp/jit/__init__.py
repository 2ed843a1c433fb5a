"""Compilation of kernels. An edit to this file makes all of them compile again."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import compiler, compiler_machinery, lowering
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import NativeLowering
from numba.core.types.misc import unliteral

from afdm_blocks.dsp.jit.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}


def kernel(function: F) -> F:
    """Compile `function` on first use. Sums keep their order, so results are repeatable."""
    compiled = numba.njit(**_OPTIONS)(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is.
        compiled._cache = KernelCache(function)
    return cast(F, compiled)


class _Lower(lowering.Lower):  # type: ignore[misc]
    def pre_lower(self) -> None:
        super().pre_lower()
        for attribute in ("optsize", "noinline"):
            self.function.attributes.add(attribute)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):  # type: ignore[misc]
    _name, lowering_class = "compact_lowering", _Lower


class _Compact(compiler.CompilerBase):  # type: ignore[misc]
    """Leaves loops rolled up and calls as they are. Loops over whole vectors run no slower so."""

    def define_pipelines(self) -> list[Any]:
        steps = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        steps.passes = [(_Lowering if p is NativeLowering else p, text) for p, text in steps.passes]
        steps.finalize()
        return [steps]


class _Inner(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile the function again for each constant that it is called with."""
        return super().get_call_template([unliteral(each) for each in args], kws)


def inner(function: F) -> F:
    """A `kernel` on lanes that only other kernels call, and that makes no array.

    It compiles far sooner.
    """
    bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    options = {"nopython": True, **bare, **_OPTIONS}
    return cast(F, _Inner(function, targetoptions=options, pipeline_class=_Compact))
