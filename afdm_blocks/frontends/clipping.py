"""Keeping samples within a converter's range, and counting those that were not."""

import numpy as np

from afdm_blocks.checks import Array


def clip(samples: Array, low: float, high: float) -> tuple[Array, int]:
    """I and Q in turn as float32 within the limits, and how many samples that changed.

    NaN becomes 0 and counts as clipped.

    >>> clip(np.array([0.5 + 2j, 0.25j]), -1, 1)
    (array([0.5 , 1.  , 0.  , 0.25], dtype=float32), 1)
    """
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    inside = (parts >= low) & (parts <= high)
    if inside.all():
        return parts, 0
    clipped = int(np.count_nonzero(~(inside[0::2] & inside[1::2])))
    return np.nan_to_num(np.clip(parts, low, high)), clipped
