"""Compilation of kernels. An edit to this file makes all of them compile again.

Numba gives every function wrappers for Python and for C, and machine code of its own. A function
that only a kernel calls needs none of them: it is linked in before the kernel gets machine code.
"""

import gc
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import extending
from numba.core import codegen, compiler, compiler_machinery, lowering
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import NativeLowering
from numba.core.types.misc import unliteral

from afdm_blocks.dsp.jit.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_LINKED = {**_OPTIONS, "no_cpython_wrapper": True}
_CACHE_LINE = 64

#: Numba's decorator for a function that emits LLVM code. Its first argument is the typing context,
#: which callers leave out.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic


def kernel(function: F) -> F:
    """Compile `function` on first use. Sums keep their order, so results are repeatable."""
    if numba.config.DISABLE_JIT:
        return function
    made = _Kernel(function, targetoptions=dict(_OPTIONS))
    made._cache = KernelCache(function)
    made.linked = _Linked(function, targetoptions=dict(_LINKED), pipeline_class=_Linking)
    return cast(F, made)


def inner(function: F) -> F:
    """A `kernel` on lanes that only other kernels call, and that makes no array.

    It compiles much faster.
    """
    options = {**_LINKED, "_nrt": False}
    return cast(F, _Inner(function, targetoptions=options, pipeline_class=_Compact))


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """`np.empty`, aligned to a cache line, as the kernels' vector loads and stores require."""
    memory = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, offset=-memory.ctypes.data % _CACHE_LINE)


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """Python calls this, and other kernels call `linked`."""

    linked: Any = None

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self.linked or self)

    def compile(self, sig: Any) -> Any:
        """Compile with fewer garbage collections, since the compiler makes millions of objects."""
        with global_compiler_lock:
            usual = gc.get_threshold()
            gc.set_threshold(usual[0] and 100_000, *usual[1:])
            try:
                return super().compile(sig)
            finally:
                gc.set_threshold(*usual)


class _Linked(CPUDispatcher):  # type: ignore[misc]
    def add_overload(self, cres: Any) -> None:
        self.overloads[tuple(cres.signature.args)] = cres


class _Inner(_Linked):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile the function again for each constant that it is called with."""
        return super().get_call_template([unliteral(each) for each in args], kws)


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A library that keeps its LLVM code for linking, and emits no machine code."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _LinkedLowering(NativeLowering):  # type: ignore[misc]
    _name = "linked_lowering"

    def run_pass(self, state: Any) -> bool:
        state.library = _Library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.flags.no_compile = True
        super().run_pass(state)
        # Callers find the code by its entry point, which they never call.
        state.cr = state.cr._replace(cfunc=object())
        state.targetctx.insert_user_function(state.cr.cfunc, state.cr.fndesc, [state.library])
        return True


class _RolledUp(lowering.Lower):  # type: ignore[misc]
    def pre_lower(self) -> None:
        super().pre_lower()
        for attribute in ("optsize", "noinline"):
            self.function.attributes.add(attribute)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(_LinkedLowering):
    _name, lowering_class = "compact_lowering", _RolledUp


class _Linking(compiler.CompilerBase):  # type: ignore[misc]
    lowering: type = _LinkedLowering

    def define_pipelines(self) -> list[Any]:
        steps = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        steps.passes = [(self.lowering if p is NativeLowering else p, t) for p, t in steps.passes]
        steps.finalize()
        return [steps]


class _Compact(_Linking):
    """Leaves loops rolled up and calls as they are. Loops over whole vectors run no slower so."""

    lowering = _CompactLowering
