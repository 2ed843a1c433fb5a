"""Worst-case channel realizations, for judging a band before a run meets them."""

from collections.abc import Iterator

import numpy as np

from afdm_blocks import blocks, dsp
from afdm_blocks.dsp.propagation.paths import MAX_DOPPLER

#: Realizations that show which delays and Dopplers a channel has.
SAMPLED_REALIZATIONS = 200
#: The share by which each end of a path's Doppler range may lie beyond that sample.
_MARGIN = 0.01


def realizations(fading: blocks.Fading) -> Iterator[dsp.Paths]:
    """Each set of delays, with each path in turn at its highest Doppler and the rest at lowest.

    A band that holds these holds the rare realizations too, which a plain sample would miss.
    """
    if not fading.channel.random:
        yield fading.draw(0)
        return
    draws = [fading.draw(number) for number in range(SAMPLED_REALIZATIONS)]
    for count in sorted({len(paths) for paths in draws}):
        yield from _extremes([paths for paths in draws if len(paths) == count])


def _extremes(draws: list[dsp.Paths]) -> Iterator[dsp.Paths]:
    dopplers = np.array([paths.dopplers for paths in draws])
    margin = _MARGIN * np.ptp(dopplers, axis=0)
    low = np.maximum(dopplers.min(axis=0) - margin, -MAX_DOPPLER)
    high = np.minimum(dopplers.max(axis=0) + margin, MAX_DOPPLER)
    for paths in {paths.delays.tobytes(): paths for paths in draws}.values():
        for chosen in np.eye(len(paths), dtype=bool):
            yield dsp.Paths(paths.gains, paths.delays, np.where(chosen, high, low))
