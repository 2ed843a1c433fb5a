"""Kernels with less work for the compiler, by way of Numba's private parts.

Numba gives every function wrappers for Python and for C, and machine code of its own. A function
that only a kernel calls needs none of them: it is linked in before the kernel gets machine code.
"""

import gc
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numba
from numba.core import codegen, compiler, compiler_machinery, lowering
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import NativeLowering
from numba.core.types.misc import unliteral

from afdm_blocks.dsp.jit.cache import KernelCache

_CALLED = {"nopython": True, "no_cfunc_wrapper": True}
_LINKED = {**_CALLED, "no_cpython_wrapper": True}


def kernel(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    made = _Kernel(function, targetoptions=options | _CALLED)
    made._cache = KernelCache(function)
    made.linked = _Linked(function, targetoptions=options | _LINKED, pipeline_class=_Linking)
    return made


def inner(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    options = options | _LINKED | {"_nrt": False}
    return _Linked(function, targetoptions=options, pipeline_class=_Compact)


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """Python calls this, and other kernels call `linked`."""

    linked: Any = None

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self.linked or self)

    def compile(self, sig: Any) -> Any:
        """Compile with fewer garbage collections, since the compiler makes millions of objects."""
        # A kernel that was unpickled has no cache.
        with global_compiler_lock, getattr(self._cache, "under_way", nullcontext()):
            usual = gc.get_threshold()
            gc.set_threshold(usual[0] and 100_000, *usual[1:])
            try:
                return super().compile(sig)
            finally:
                gc.set_threshold(*usual)


class _Linked(CPUDispatcher):  # type: ignore[misc]
    def add_overload(self, cres: Any) -> None:
        self.overloads[tuple(cres.signature.args)] = cres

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
