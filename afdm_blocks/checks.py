"""Refusal of bad numbers, with messages that name the setting."""

import math
import numbers
from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
T = TypeVar("T")


def whole(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an int, if it is a whole number from `low` to `high`."""
    value = _scalar(value)
    is_int = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_int or not low <= int(value) <= high:
        raise ValueError(f"{name} must be a whole number from {low} to {high}, got {value!r}")
    return int(value)


def real(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a float, if it is finite and from `low` to `high`."""
    value = _scalar(value)
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_real or not math.isfinite(value) or not low <= float(value) <= high:
        limits = f" from {low:g} to {high:g}" if math.isfinite(low) or math.isfinite(high) else ""
        raise ValueError(f"{name} must be a finite number{limits}, got {value!r}")
    return float(value)


def _scalar(value: Any) -> Any:
    """The number in an array without axes, which is how `np.load` gives one."""
    return value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value


def choice(name: str, value: T, options: Collection[T]) -> T:
    """`value`, if it is one of `options`."""
    if value not in tuple(options):
        raise ValueError(f"{name} must be one of {', '.join(map(str, options))}, got {value!r}")
    return value


def rows(name: str, value: Any, length: int) -> Array:
    """`value` as a complex array whose last axis has `length`. Single precision stays single."""
    array = np.asarray(value)
    if array.shape[-1:] != (length,):
        raise ValueError(f"{name} must have {length} values a frame, got shape {array.shape}")
    single = array.dtype in (np.complex64, np.float32)
    return array.astype(np.complex64 if single else np.complex128, copy=False)


def finite(name: str, array: Array) -> Array:
    """`array`, if it holds neither NaN nor infinity."""
    flat = np.ascontiguousarray(array)
    if not np.isfinite(flat.view(flat.real.dtype)).all():
        raise ValueError(f"{name} must be finite, got NaN or infinity")
    return array
