"""FCDA and HS-JCPS on estimated paths."""

from collections.abc import Iterable

import numpy as np

from afdm_blocks.air.estimation.path_fit import DOPPLER_SHARE
from afdm_blocks.air.format.layout import Layout
from afdm_blocks.dsp.equalizers.pruning import WholeBand, Widths, band_needed
from afdm_blocks.dsp.mapping.qam import Qam
from afdm_blocks.dsp.propagation.paths import Paths
from afdm_blocks.dsp.tuning.ber_cost import Costs
from afdm_blocks.dsp.tuning.fast_jcps import fast_search
from afdm_blocks.dsp.tuning.jcps_search import checked_rooms, hs_jcps, searchable

#: Frames of a burst on which the candidates are compared.
_SAMPLED_FRAMES = 4


def sample_frames(paths: Paths, layout: Layout, frames: int) -> Paths:
    """The first frame's `paths`, with their gains at a few of a burst's `frames`."""
    first = Paths(paths.gains[0], paths.delays, paths.dopplers)
    numbers = np.arange(_SAMPLED_FRAMES) * frames // _SAMPLED_FRAMES
    return first.at_frames(numbers, layout.n, layout.prefix)


def candidates(paths: Paths, layout: Layout) -> list[int]:
    """The c1 indices that the guard allows, less those at which a path's delay is ambiguous."""
    allowed = list(layout.c1_choices(int(np.ptp(paths.delays))))
    least = np.abs(paths.dopplers).max() / DOPPLER_SHARE
    return [k for k in allowed if k >= least] or allowed[-1:]


def least_cost(
    paths: Paths, layout: Layout, noise_var: float, band: int, among: Iterable[int]
) -> tuple[int, Widths]:
    """HS-JCPS: the c1 index and the widths with the least BER behind LC-BMMSE.

    Where the paths are too many to search, or do not fit the band, all of the band is kept.
    """
    waveforms, qam = {k: layout.waveform(k) for k in among}, Qam(layout.qam)
    bare = [0] * len(paths)
    fitting = [k for k, each in waveforms.items() if band_needed(each, paths, bare) <= band]
    if fitting and searchable(paths, band):
        start = waveforms[fitting[0]]
        rooms = checked_rooms(start, paths, band, None, fitting)
        if quick := fast_search(layout.n, paths, noise_var, qam, rooms):
            return quick[0], quick[1:]
        best = hs_jcps(start, paths, noise_var, band, qam=qam, candidates=fitting)
        return best.c1_index, best.widths
    kept, finalists = WholeBand(band), fitting or [min(waveforms)]
    if len(finalists) == 1:
        return finalists[0], kept
    return min(finalists, key=lambda k: Costs(waveforms[k], paths, noise_var, qam)(kept)), kept
