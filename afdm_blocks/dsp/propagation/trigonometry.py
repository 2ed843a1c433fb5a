"""Cosines and sines in less time than NumPy's. With glibc they have its bits, as a seed promises.

NumPy calls the C library, and glibc gives the nearest double unless the true value is almost
halfway between two. A table and a short series find that double, and the C library is asked only
for the values near halfway, about one in fifteen. With a less accurate C library than glibc, the
last bit may differ from NumPy's.
"""

from functools import cache

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel

#: Rows of the table in one radian.
_STEPS = 256
#: How near to halfway a value may be: in units of its last place, plus the series' rounding error.
#: The second alone was enough for 6·10⁷ random values with glibc 2.36.
_MARGIN, _SERIES_ERROR = 2.0**-6, 2.0**-60
#: Marks a value that is too near to halfway. No cosine or sine is so large.
_DOUBTFUL = 2.0
_EXPONENT_BITS = 0x7FF << 52
#: Angles that are worked on together, so that they stay in the cache.
_PIECE = 512
#: Fewer angles than this are not worth compiling for.
_MANY = 2**15


def cos_sin(angles: Array, with_sines: bool = True) -> Array:
    """`np.cos(angles)` and `np.sin(angles)` along a new first axis, for angles from 0 to 2π."""
    if angles.size < _MANY or np.finfo(np.longdouble).nmant < 63:
        return np.array([each(angles) for each in (np.cos, np.sin)[: 1 + with_sines]])
    out = np.empty((1 + with_sines, angles.size))
    _cos_sin(angles.ravel(), _table(), out)
    return out.reshape(-1, *angles.shape)


@cache
def _table() -> Array:
    """Each row has a cosine and a sine, then what rounding took off the two."""
    angles = np.arange(int(2 * np.pi * _STEPS) + 2, dtype=np.longdouble) / _STEPS
    precise = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    rounded = precise.astype(np.float64)
    return np.hstack([rounded, (precise - rounded).astype(np.float64)])


@kernel
def _cos_sin(angles: Array, table: Array, out: Array) -> None:
    near, doubtful = np.empty((5, _PIECE)), np.empty(_PIECE, np.uint64)
    for start in range(0, len(angles), _PIECE):
        some = angles[start : start + _PIECE]
        for i in range(len(some)):
            row = min(np.uint64(some[i] * _STEPS + 0.5), np.uint64(len(table) - 1))
            for column in range(4):
                near[column, i] = table[row, column]
            near[4, i] = some[i] - row / _STEPS
        for is_sine in range(len(out)):
            values, count = out[is_sine, start : start + _PIECE], np.uint64(0)
            own, own_rest, sign = near[is_sine], near[is_sine + 2], 2.0 * is_sine - 1
            other, other_rest = near[1 - is_sine], near[3 - is_sine]
            for i in range(len(some)):
                step = sign * near[4, i]
                square = step * step
                # The angle sum, with cos(step) − 1 and sin(step)/step − 1 as series.
                cosine, sinc = (
                    square * (square * (1 / 24) - 0.5),
                    square * (square * (1 / 120) - 1 / 6),
                )
                rest = own_rest[i] + own[i] * cosine + step * (other_rest[i] + other[i] * sinc)
                rest += other[i] * step
                exponent = np.float64(own[i] + rest).view(np.int64) & _EXPONENT_BITS
                margin = np.int64(exponent).view(np.float64) * (_MARGIN / 2**52) + _SERIES_ERROR
                low, high = own[i] + (rest - margin), own[i] + (rest + margin)
                values[i] = low if low == high else _DOUBTFUL
            for i in range(len(some)):
                doubtful[count] = i
                count += np.uint64(values[i] == _DOUBTFUL)
            for i in doubtful[:count]:
                values[i] = np.sin(some[i]) if is_sine else np.cos(some[i])
