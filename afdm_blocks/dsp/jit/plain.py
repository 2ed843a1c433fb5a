"""Kernels by Numba's public interface alone, with Numba's own cache."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba


def kernel(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    # Numba's cache sees no edit to what a kernel calls in other files, but its key has this name.
    function.__qualname__ += f"_{_package_digest()}"
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder can be written.
        return inner(function, options)


def inner(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return numba.njit(**options)(function)


@cache
def _package_digest() -> str:
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
