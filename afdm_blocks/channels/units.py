"""Conversion of delays from seconds to samples."""

import numpy as np

from afdm_blocks.checks import Array, real, whole

#: The units of time, in seconds.
SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
#: A delay within this many samples of a whole sample is taken as that sample, rounded in print.
ROUNDING = 1e-3


def sample_rate(n: int, spacing: float) -> float:
    """Samples per second, for `n` subcarriers that are `spacing` Hz apart."""
    return whole("n (subcarriers)", n, 1, 2**20) * real("spacing (Hz)", spacing, 1e-3, 1e10)


def snapped(delays: Array) -> Array:
    """Delays in samples that were converted from seconds, rounded where within `ROUNDING`."""
    return np.where(np.abs(delays - np.rint(delays)) < ROUNDING, np.rint(delays), delays)
