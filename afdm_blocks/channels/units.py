"""The sample grid against which seconds and hertz are measured."""

import numpy as np

from afdm_blocks.checks import Array, real, whole

#: The units of time, and their size.
SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
#: A time this close to a whole sample is that sample, written with few digits.
ROUNDING = 1e-3


def sample_rate(n: int, spacing: float) -> float:
    """Samples per second, for `n` subcarriers that are `spacing` Hz apart."""
    return whole("n (subcarriers)", n, 1, 2**20) * real("spacing (Hz)", spacing, 1e-3, 1e10)


def snapped(delays: Array) -> Array:
    """Delays in samples that came from times, with those near a whole sample put on it."""
    return np.where(np.abs(delays - np.rint(delays)) < ROUNDING, np.rint(delays), delays)
