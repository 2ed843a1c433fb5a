"""Compilation of kernels, with a word on screen when it happens."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import compiler, compiler_machinery, event, lowering
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import NativeLowering
from numba.core.types.misc import unliteral

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}


class _Notice(event.Listener):  # type: ignore[misc]
    """Numba raises this event when it compiles, but not when it loads from its cache."""

    said = False

    def on_start(self, happening: Any) -> None:
        ours = happening.data["dispatcher"].py_func.__module__.startswith("afdm_blocks")
        if ours and not self.said:
            self.said = True
            logging.getLogger("afdm_blocks").warning(
                "Compiling kernels for this processor. They are kept for later runs."
            )

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def kernel(function: F) -> F:
    """Compile `function` on first use. Sums keep their order, so results are repeatable."""
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # There is no folder that the cache may be written to.
        return cast(F, numba.njit(**_OPTIONS)(function))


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
