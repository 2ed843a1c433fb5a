"""Compilation of kernels, with a word on screen when it happens."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event, types
from numba.core.registry import CPUDispatcher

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


class _Inner(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile the function again for each constant that it is called with."""
        return super().get_call_template([types.unliteral(each) for each in args], kws)


def inner(function: F) -> F:
    """A `kernel` that only other kernels call, and that makes no array. It compiles far sooner."""
    bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(F, _Inner(function, targetoptions={"nopython": True, **bare, **_OPTIONS}))
