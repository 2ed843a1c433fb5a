"""Orthogonal matching pursuit off the grid: from the pilots alone, or from the data too."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from afdm_blocks.checks import Array, real, whole
from afdm_blocks.dsp.equalizers.banded import Mmse
from afdm_blocks.dsp.equalizers.base import ChannelState, in_frame
from afdm_blocks.dsp.estimators.basis import basis_of, leakage
from afdm_blocks.dsp.estimators.catalog import PathEstimate, stacked
from afdm_blocks.dsp.estimators.pilots import Pilots, data_alone, in_one_row
from afdm_blocks.dsp.estimators.pursuit import Found, pursue

#: The noise is taken to be at least this share of what is received, for the error of the basis.
_LEAST_NOISE = 1e-7
#: Entries of Φ that are made at once.
_ENTRIES = 2**18


@dataclass(frozen=True, kw_only=True)
class Omp:
    """Finds paths one at a time, and refines their Dopplers and fractional delays together.

    It is not told the number of paths, only the `Spread` in which they lie.

    Attributes:
        threshold: A new path must explain this many times the power of noise and leakage.
        max_paths: The most that it finds in a frame.
    """

    threshold: float = 7.0
    max_paths: int = 32

    name = "omp"

    def __post_init__(self) -> None:
        real("threshold", self.threshold, 0, 1e12)
        whole("max_paths", self.max_paths, 1, 128)

    def __call__(self, y: Array, pilots: Pilots) -> PathEstimate:
        matching, gram, leaked = _pilots_alone(pilots)
        # A frame's own power tells how much more or less of its data leaks than the mean.
        powers = (np.abs(y) ** 2 * leakage(pilots)).sum(axis=1) / (leakage(pilots) ** 2).sum()
        levels = 1 + leaked * np.maximum(powers / pilots.spread.power - 1, 0)
        if pilots.are_superimposed:
            levels = np.ones(len(y))
        return self._pursue(
            gram, (y[:, None].astype(np.complex128) @ matching)[:, 0], levels, pilots
        )

    def _pursue(self, grams: Array, matched: Array, levels: Array, pilots: Pilots) -> PathEstimate:
        """`levels` is each frame's noise, over that by which it is weighted."""
        basis, count, most = basis_of(pilots), len(matched), self.max_paths
        found = Found(
            np.empty((count, most), np.complex128), np.empty((count, 2, most)), np.empty(count, int)
        )
        given = (basis.delays, basis.dopplers, self.threshold * levels, 1 / pilots.spread.power)
        pursue(grams, matched, *given, found)
        width, spread = found.counts.max(), pilots.spread
        paths = basis.paths(found.gains[:, :width], *found.places[:, :, :width].swapaxes(0, 1))
        # Each real parameter adds half the inverse of the SNR of one path's response.
        parameters = found.counts * (2 + spread.fractional_delays + spread.fractional_dopplers)
        snrs = np.einsum("fii->f", grams).real / len(basis.dopplers.rows) / len(spread.taps)
        return PathEstimate(paths, np.minimum(levels * parameters / (2 * snrs), spread.power))


def _noise_var(pilots: Pilots) -> float:
    return max(
        pilots.noise_var,
        _LEAST_NOISE * pilots.spread.power * (pilots.energy + len(pilots.data)) / 10,
    )


@lru_cache(maxsize=4)
def _pilots_alone(pilots: Pilots) -> tuple[Array, Array, float]:
    """The matrix that gives ΦᴴWy, then (ΦᴴWΦ)ᵀ, and the data's share of the pilots' noise."""
    responses = basis_of(pilots).responses(pilots.symbols[None])[0].astype(np.complex128)
    leaked = pilots.spread.power * leakage(pilots)
    weights = 1 / (_noise_var(pilots) + leaked)
    matching = np.ascontiguousarray((responses.conj() * weights).T)
    worth = (np.abs(responses) ** 2).sum(axis=0) * weights
    return matching, (responses @ matching)[None], float(worth @ (leaked * weights) / worth.sum())


@dataclass(frozen=True, kw_only=True)
class DataAided(Omp):
    """`omp`, and then `omp` again with the MMSE's soft decisions as further pilots.

    What is uncertain of them counts as noise. A decoder plays no part.

    Attributes:
        iterations: The passes with soft decisions.
    """

    iterations: int = 2

    name = "data-aided"
    uses_data = True

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("iterations", self.iterations, 1, 50)

    def __call__(self, y: Array, pilots: Pilots) -> PathEstimate:
        estimate = super().__call__(y, pilots)
        for _ in range(self.iterations):
            estimate = self.aided(pilots, soft_decisions(y, estimate, [pilots]), y)
        return estimate

    def aided(self, pilots: Pilots, decisions: Sequence[Array], y: Array) -> PathEstimate:
        """One pass on whole frames, with what `soft_decisions` gave for them."""
        step = max(1, _ENTRIES // _pilots_alone(pilots)[0].size)
        parts = [
            self._aided(pilots, *(each[start : start + step] for each in (y, *decisions)))
            for start in range(0, len(y), step)
        ]
        paths, errors = zip(*parts, strict=True)
        return PathEstimate(stacked(list(paths)), np.concatenate(errors))

    def _aided(
        self, pilots: Pilots, y: Array, sent: Array, unsure: Array, pulled: Array
    ) -> PathEstimate:
        basis, weights = basis_of(pilots), 1 / (_noise_var(pilots) + unsure * leakage(pilots))
        roots = np.sqrt(weights).astype(np.float32)
        responses = basis.responses(sent)
        responses *= roots[:, None]
        matching = responses.conj().mT
        grams = (responses @ matching).astype(np.complex128)
        matched = ((y * roots)[:, None] @ matching)[:, 0].astype(np.complex128)
        diagonals = np.einsum("fii->fi", grams)
        diagonals += pulled * (weights * leakage(pilots)).sum(axis=1, keepdims=True) * basis.powers
        return self._pursue(grams, matched, np.ones(len(y)), pilots)


def soft_decisions(
    y: Array, estimate: PathEstimate, each: Sequence[Pilots]
) -> tuple[Array, Array, Array]:
    """The posterior means of the sent frames, for `each` antenna's pilots, and two columns.

    The first is the received power of what is uncertain of a symbol. The second is how far the
    decisions follow the noise: left out of the Gram matrix, it would make the gains too large.
    """
    pilots, (known, data) = each[0], in_one_row(each)
    state = ChannelState(
        waveform=pilots.waveform,
        paths=estimate.paths,
        noise_var=_noise_var(pilots),
        constellation=pilots.constellation,
        data=data,
    )
    symbols, errors, _ = Mmse()(*data_alone(y, state, known, estimate.errors))
    means, variances = pilots.constellation.posterior(symbols, errors)
    # A running sum is not changed in its last bit by the padding of a batch.
    power = (np.abs(estimate.paths.gains) ** 2).reshape(len(y), -1).cumsum(axis=1)[:, -1:] + 1e-30
    rx, tx = estimate.paths.antennas
    unsure = variances.mean(axis=1, keepdims=True)
    # By Stein's lemma: the noise variance times the mean slope of the decisions.
    pulled = (variances / errors).mean(axis=1, keepdims=True) * state.noise_var * tx / power
    return in_frame(means, data) + known, unsure * power / rx, np.minimum(pulled, unsure)
