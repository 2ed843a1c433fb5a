"""SigMF's complex sample formats, to and from complex64."""

import re
from typing import Any

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.frontends.clipping import clip

_NAME = re.compile(r"([cr])(?:(f32|f64|[iu]16|[iu]32)_([lb]e)|([iu]8)(?:_[lb]e)?)")


class Datatype:
    """A format such as cf32_le, ci16_be or cu8. An integer type's full scale stands for ±1.

    >>> Datatype("cu8").decode(bytes([192, 0]))
    array([0.5-1.j], dtype=complex64)

    Attributes:
        size: Bytes in a sample.
    """

    def __init__(self, name: str) -> None:
        match = _NAME.fullmatch(name) if isinstance(name, str) else None
        if match is None:
            raise ValueError(
                f"{name!r} is not a SigMF datatype: use one like cf32_le, ci16_le, cu8"
            )
        if match[1] == "r":
            raise ValueError(
                f"the datatype {name} is real-valued: use a complex one, with I and Q, like cf32_le"
            )
        code = match[2] or match[4]
        bits = int(code[1:])
        self.name = name
        self.size = bits // 4
        self._part = np.dtype(f"{'>' if match[3] == 'be' else '<'}{code[0]}{bits // 8}")
        self._scale = 2.0 ** (bits - 1)
        self._zero = self._scale if code[0] == "u" else 0.0
        self._exact: type[np.floating[Any]] = np.float64 if bits == 32 else np.float32

    def decode(self, data: bytes) -> Array:
        parts: Array = np.frombuffer(data, self._part)
        if self._part.kind != "f":
            parts = (parts.astype(self._exact) - self._zero) / self._scale
        with np.errstate(over="ignore"):
            return parts.astype(np.float32, copy=False).view(np.complex64)

    def encode(self, samples: Array) -> tuple[bytes, int]:
        """The bytes, and how many samples had to be clipped."""
        if self._part.kind == "f":
            parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
            return parts.astype(self._part, copy=False).tobytes(), 0
        parts, clipped = clip(samples, -1.0, 1.0)
        steps = np.minimum(np.rint(parts.astype(self._exact) * self._scale), self._scale - 1)
        return (steps + self._zero).astype(self._part).tobytes(), clipped
