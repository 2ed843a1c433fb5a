"""The format of bare samples, judged from their bytes."""

import numpy as np

from afdm_blocks.checks import Array

#: Bytes, not counting silence, that are enough to tell.
ENOUGH = 2**12
#: Bytes after which silence is taken for cf32.
MOST = 2**24


def telling(data: bytes) -> Array:
    """The first bytes of `data` that are not silence, in whole words of eight."""
    words = np.frombuffer(data, np.uint64, len(data) // 8)
    return np.asarray(words[words != 0][: 2 * ENOUGH]).view(np.uint8)


def guess(data: bytes) -> str:
    """cf32_le, cf64_le, ci16_le, ci8 or cu8.

    >>> guess(np.array([300, -5000, 17, 4000], "<i2").tobytes())
    'ci16_le'
    """
    sample = telling(data)
    if not len(sample):
        return "cf32_le"
    for name, dtype in (("cf32_le", "<f4"), ("cf64_le", "<f8")):
        # Integers read as floats are mostly tiny, huge or NaN.
        sizes = np.abs(sample.view(dtype))
        with np.errstate(invalid="ignore"):
            if np.mean((sizes == 0) | ((sizes > 1e-12) & (sizes < 1e10))) > 0.95:
                return name
    # The right reading is the one that leaves the fewest bits to chance.
    costs = {
        "ci16_le": _bits(sample.view("<i2")) / 2,
        "ci8": _bits(sample.view("i1")),
        "cu8": _bits(sample - 127.5),
    }
    return min(costs, key=costs.__getitem__)


def _bits(values: Array) -> float:
    """The entropy of a normal variable of that power."""
    return float(np.log2(2 * np.pi * np.e * np.mean(np.square(values, dtype=float))) / 2)
