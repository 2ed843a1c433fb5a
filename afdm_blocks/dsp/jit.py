"""Compilation of kernels, with a word on screen when it happens."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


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
    options = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # There is no folder that the cache may be written to.
        return cast(F, numba.njit(**options)(function))
