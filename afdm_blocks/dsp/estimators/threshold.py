"""The usual estimator of an embedded pilot: every bin that stands above the noise is a path."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from afdm_blocks.checks import Array, real
from afdm_blocks.dsp.estimators.catalog import PathEstimate
from afdm_blocks.dsp.estimators.patterns import ALIKE
from afdm_blocks.dsp.estimators.pilots import Pilots
from afdm_blocks.dsp.propagation.paths import MAX_PATHS, Paths


@dataclass(frozen=True, kw_only=True)
class Threshold:
    """Least squares for the gains at whole delays and Dopplers, of which the strong ones are kept.

    A fractional Doppler leaks past those bins, which sets a floor on its error.

    Attributes:
        threshold: The least power of a bin that is kept, over that of its noise.
    """

    threshold: float = 9.0

    name = "threshold"

    def __post_init__(self) -> None:
        real("threshold", self.threshold, 0, 1e12)

    def __call__(self, y: Array, pilots: Pilots) -> PathEstimate:
        delays, dopplers, inverse = _bins(pilots)
        noise_var = pilots.noise_var + pilots.spread.power * pilots.are_superimposed
        variances = noise_var * (np.abs(inverse) ** 2).sum(axis=0)
        gains = (y[:, None].astype(np.complex128) @ inverse)[:, 0]
        is_kept = np.abs(gains) ** 2 > self.threshold * variances
        # The bins that are kept come first, and the places after them repeat the last.
        counts = np.minimum(is_kept.sum(axis=1, keepdims=True), MAX_PATHS)
        places = np.arange(max(counts.max(), 1))
        order = np.argsort(~is_kept, axis=1, kind="stable")
        bins = np.take_along_axis(order, np.minimum(places, np.maximum(counts - 1, 0)), axis=1)
        gains = np.take_along_axis(gains, bins, axis=1) * (places < counts)
        errors = (is_kept * variances).sum(axis=1)
        return PathEstimate(Paths(gains, delays[bins], dopplers[bins]), errors)


@lru_cache(maxsize=4)
def _bins(pilots: Pilots) -> tuple[Array, Array, Array]:
    """The bins' delays and Dopplers, and the matrix (n, bins) that gives their gains.

    Of two bins that the pilots cannot tell apart, the one with the less extreme Doppler is kept.
    """
    delays, dopplers = pilots.grid()
    order = np.argsort(np.abs(dopplers - dopplers.mean()), kind="stable")
    responses = pilots.response(delays[order], dopplers[order])
    alike = np.abs(responses @ responses.conj().T) > ALIKE * pilots.energy
    is_new = ~np.tril(alike, -1).any(axis=1)
    inverse = np.linalg.pinv(responses[is_new], rtol=0.1)
    return delays[order[is_new]], dopplers[order[is_new]], inverse
