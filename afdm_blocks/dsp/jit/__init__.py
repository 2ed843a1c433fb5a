"""Compilation of kernels. An edit to this file or to `lean` makes all of them compile again.

`lean` builds on parts of Numba that it does not promise to keep, so it serves only the versions
that it was tested with. Others get `plain`, which gives the same kernels and compiles more slowly.
"""

import importlib
import math
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import extending

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
_CACHE_LINE = 64
#: The first and the last version of Numba that `lean` was tested with.
_TESTED = (0, 62), (0, 68)


def _compiler() -> Any:
    is_tested = _TESTED[0] <= numba.version_info.short <= _TESTED[1]
    name = os.environ.get("AFDM_JIT") or ("lean" if is_tested else "plain")
    if name not in ("lean", "plain"):
        raise ValueError(f"AFDM_JIT must be lean or plain, got {name!r}")
    return importlib.import_module(f"{__name__}.{name}")


_COMPILER = _compiler()

#: Numba's decorator for a function that emits LLVM code. Its first argument is the typing context,
#: which callers leave out.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic


def kernel(function: F) -> F:
    """Compile `function` on first use. Sums keep their order, so results are repeatable."""
    return function if numba.config.DISABLE_JIT else cast(F, _COMPILER.kernel(function, _OPTIONS))


def inner(function: F) -> F:
    """A `kernel` on lanes that only other kernels call, and that makes no array.

    It compiles much faster.
    """
    return cast(F, _COMPILER.inner(function, _OPTIONS))


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """`np.empty`, aligned to a cache line, as the kernels' vector loads and stores require."""
    memory = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, offset=-memory.ctypes.data % _CACHE_LINE)
