"""Importance sampling of fading: realizations that meet deep fades often, and their weights."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from afdm_blocks.channels.antennas import DelayLines
from afdm_blocks.channels.base import Model
from afdm_blocks.channels.fading import DelayLine
from afdm_blocks.checks import Array
from afdm_blocks.dsp.propagation.paths import Paths
from afdm_blocks.dsp.propagation.random_streams import generators

#: The most power scales in the mixture. Neighbouring scales differ by a factor of about three, and
#: since 1 is among them, no weight exceeds their number.
MOST_SCALES = 12
#: More taps than this almost never fade together.
_MOST_TAPS = 6


def obstacle(model: Model) -> str | None:
    """Why `DeepFades` cannot help on this channel, or None."""
    if not model.random:
        return "the channel does not fade"
    if not isinstance(model, DelayLine | DelayLines):
        return "the density of a replay or of your own channel is not known"
    if not model.taps.rayleigh:
        return "the gains have fixed magnitudes"
    pairs = model.pairs if isinstance(model, DelayLines) else 1
    if isinstance(model, DelayLines) and model.streams > 1:
        return "several streams err where their matrix is nearly singular, not where it fades"
    if pairs > 1 and model.taps.rays:
        return "a line of sight cannot fade at several antennas together"
    if (taps := pairs * (len(model.taps.counts) - model.taps.rays)) > _MOST_TAPS:
        return f"its {taps} taps hardly ever fade together, as up to {_MOST_TAPS} do"
    return None


class DeepFades(Model):
    """The realizations of `model`, attenuated by a factor s that is drawn uniformly from `scales`.

    The mean of weight·f(realization) is the mean of f under `model`, for any f. A tap's gain is the
    sum of its paths at the start of the realization, and its mean and its variance are both scaled
    by s. Only its scattered paths change, each by the same amount, so a Rice tap fades as they
    cancel its ray. The scales run from 1 down to about `deepest`. All pairs of antennas share s.
    """

    def __init__(self, model: Model, deepest: float = 0.003) -> None:
        if reason := obstacle(model):
            raise ValueError(f"deep fades cannot be sampled: {reason}")
        assert isinstance(model, DelayLine | DelayLines)
        deepest = min(max(deepest, 1e-12), 1.0)
        self.scales = np.geomspace(
            1, deepest, min(MOST_SCALES, 1 + round(-2 * math.log10(deepest)))
        )
        self.model, self.reach, self.path_count = model, model.reach, model.path_count
        rays, counts = model.taps.rays, model.taps.counts[model.taps.rays :]
        taps = np.arange(len(counts)).repeat(counts)
        # A ray belongs to the first scattered tap at its delay.
        homes = taps[np.argmax(model.taps.delays[:rays, None] == model.taps.delays[rays:], axis=1)]
        members = np.concatenate([homes, taps])[:, None] == np.arange(len(counts))
        is_ray = np.arange(self.path_count)[:, None] < rays
        #: Each has a row per path and a column per tap.
        self._direct, self._scattered = 1.0 * (members & is_ray), 1.0 * (members & ~is_ray)
        self._shares = self._scattered / counts
        self._powers = model.taps.magnitudes**2 @ self._scattered

    def draw(self, rng: np.random.Generator) -> Paths:
        return self.draw_rows([rng]).of_frames(0)

    def draw_rows(self, rngs: Sequence[np.random.Generator]) -> Paths:
        """A row per generator."""
        paths = self._independent_rows(rngs)
        return self.model.correlated(paths) if isinstance(self.model, DelayLines) else paths

    def _independent_rows(self, rngs: Sequence[np.random.Generator]) -> Paths:
        """It avoids matrix products, whose rounding depends on the batch."""
        model = self.model
        paths = (
            model.independent_rows(rngs) if isinstance(model, DelayLines) else model.draw_rows(rngs)
        )
        scales = self.scales[[rng.integers(len(self.scales)) for rng in rngs]][:, None, None]
        factors = (scales - 1) * self._direct + (np.sqrt(scales) - 1) * self._scattered
        pairs = paths.gains.reshape(len(rngs), -1, len(paths))
        changes = (pairs[..., None] * factors[:, None]).sum(axis=2)
        gains = pairs + (self._shares * changes[:, :, None]).sum(axis=3)
        return Paths(gains.reshape(paths.gains.shape), paths.delays, paths.dopplers)

    def weight(self, gains: Array) -> Array:
        """The importance weight (true density over sampled density) of `gains` (..., paths).

        With antennas they are (..., rx, tx, paths), before they are correlated.
        """
        rays = gains @ self._direct
        taps = rays + gains @ self._scattered
        distances = np.abs(taps[..., None, :] - self.scales[:, None] * rays[..., None, :]) ** 2
        exponents = (distances / self._powers).sum(axis=-1) / self.scales
        densities = -exponents - len(self._powers) * np.log(self.scales)
        if isinstance(self.model, DelayLines):
            densities = densities.sum(axis=(-3, -2))
        ratios = densities[..., 0] - special.logsumexp(densities, axis=-1)
        return np.asarray(len(self.scales) * np.exp(ratios))

    def weights(self, seed: int, numbers: range) -> Array:
        """The importance weights of the realizations with those `numbers`, for a link's `seed`."""
        return self.weight(self._independent_rows(generators(seed, "paths", numbers)).gains)
