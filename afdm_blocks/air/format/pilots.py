"""The waveforms on the air, and where each has its pilots, its guard and its data.

All give up the same number of symbols, and spend the same energy on their pilots.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from afdm_blocks.air.format.layout import Layout
from afdm_blocks.air.format.sequences import prbs, qpsk
from afdm_blocks.checks import Array, choice
from afdm_blocks.dsp.waveform import AnyWaveform, Otfs, Waveform

WAVEFORMS = ("afdm", "ofdm", "otfs", "ocdm")
#: With fewer Doppler bins, OTFS's pilot could not tell a Doppler's sign.
_LEAST_DOPPLER_BINS = 3


class FrameFormat(NamedTuple):
    """What the frames of a burst share.

    Attributes:
        pilots: (n,): the pilots before their frame's phase, and 0 elsewhere.
        data: The places of the data symbols, in rising order.
        c1_index: k, if the pilot is one chirp, as AFDM's and OCDM's is. Otherwise 0.
        unambiguous: The number of consecutive delays that the pilots tell apart.
    """

    waveform: AnyWaveform
    pilots: Array
    data: slice | Array
    c1_index: int
    unambiguous: int


@lru_cache(maxsize=32)
def frame_format(layout: Layout, name: str, c1_index: int) -> FrameFormat:
    """The frames of that waveform. Raises ValueError if its pilots do not fit the layout.

    >>> [frame_format(Layout(), name, 3).unambiguous for name in WAVEFORMS]
    [85, 47, 32, 256]
    """
    n, prefix, count = layout.n, layout.prefix, 2 * layout.guard + 1
    pilots = np.zeros(n, np.complex64)
    if choice("the waveform (on the air)", name, WAVEFORMS) == "ofdm":
        if count <= prefix:
            raise ValueError(
                f"OFDM has 2·guard + 1 pilots, and needs one for each delay of a prefix of "
                f"{prefix}: raise the guard to {(prefix + 1) // 2}, or shorten the prefix"
            )
        places = np.arange(count) * n // count
        pilots[places] = math.sqrt(layout.pilot_energy / count) * qpsk(prbs(9000, 2 * count))
        return FrameFormat(Waveform(n, 0, 0, prefix), pilots, np.flatnonzero(pilots == 0), 0, count)
    pilots[0] = math.sqrt(layout.pilot_energy)
    if name == "otfs":
        rows = _delay_bins(layout)
        data = np.sort(_by_distance(n, rows, c1_index)[count:])
        return FrameFormat(Otfs(n, prefix, rows), pilots, data, 0, rows)
    k = 1 if name == "ocdm" else c1_index
    return FrameFormat(layout.waveform(k), pilots, layout.data, k, n // k)


def _delay_bins(layout: Layout) -> int:
    """OTFS's M: the least divisor of n that exceeds the prefix and is at least √n."""
    n = layout.n
    for rows in range(max(layout.prefix, math.isqrt(n - 1)) + 1, n // _LEAST_DOPPLER_BINS + 1):
        if n % rows == 0:
            return rows
    raise ValueError(
        f"OTFS needs a grid with more delay bins than the prefix of {layout.prefix} and "
        f"{_LEAST_DOPPLER_BINS} Doppler bins or more, which {n} subcarriers do not make: shorten "
        "the prefix, or choose a larger power of two"
    )


def _by_distance(n: int, rows: int, c1_index: int) -> Array:
    """The places of OTFS's grid in the order in which its guard takes them.

    The guard is about k Doppler bins wide, so that it covers the delays and Dopplers that AFDM's
    would at that c1 index.
    """
    dopplers, delays = np.divmod(np.arange(n), rows)
    dopplers, delays = np.minimum(dopplers, n // rows - dopplers), np.minimum(delays, rows - delays)
    return np.lexsort((dopplers, delays, np.maximum(dopplers, c1_index // 2)))
