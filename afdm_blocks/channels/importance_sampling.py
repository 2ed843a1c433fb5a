"""Importance sampling of fading: draws that meet deep fades often, and their weights."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from afdm_blocks.channels.base import Model
from afdm_blocks.channels.fading import DelayLine
from afdm_blocks.checks import Array
from afdm_blocks.dsp.propagation.mixed_paths import MixedPaths
from afdm_blocks.dsp.propagation.paths import Paths
from afdm_blocks.dsp.propagation.random_streams import generators

#: A draw's power is scaled by one of up to so many factors, about three apart. With 1 among them,
#: no weight exceeds their number.
MOST_SCALES = 12
#: More taps than this all but never fade together.
_MOST_TAPS = 6


def obstacle(model: Model) -> str | None:
    """Why `DeepFades` cannot help on this channel, or None."""
    if not model.random:
        return "the channel does not fade"
    if not isinstance(model, DelayLine):
        return "the density of a replay or of your own channel is not known"
    if not model._scattering.rayleigh:
        return "the gains have fixed magnitudes"
    if (taps := len(model._counts) - model._rays) > _MOST_TAPS:
        return f"its {taps} taps hardly ever fade together, as up to {_MOST_TAPS} do"
    return None


class DeepFades(Model):
    """The draws of `model`, made weaker by a factor s that is picked evenly from `scales`.

    The mean of weight·f(draw) is the mean of f under `model`, for any f. A tap's gain is the sum
    of its paths at the start of the draw, and its mean and its variance are both scaled by s. Only
    its scattered paths change, each by the same amount, so a Rice tap fades as they cancel its ray.
    The scales run from 1 down to about `deepest`.
    """

    def __init__(self, model: Model, deepest: float = 0.003) -> None:
        if reason := obstacle(model):
            raise ValueError(f"deep fades cannot be sampled: {reason}")
        assert isinstance(model, DelayLine)
        deepest = min(max(deepest, 1e-12), 1.0)
        self.scales = np.geomspace(
            1, deepest, min(MOST_SCALES, 1 + round(-2 * math.log10(deepest)))
        )
        self.model, self.reach, self.path_count = model, model.reach, model.path_count
        rays, counts = model._rays, model._counts[model._rays :]
        taps = np.arange(len(counts)).repeat(counts)
        # A ray belongs to the first scattered tap at its delay.
        homes = taps[np.argmax(model._delays[:rays, None] == model._delays[rays:], axis=1)]
        members = np.concatenate([homes, taps])[:, None] == np.arange(len(counts))
        is_ray = np.arange(self.path_count)[:, None] < rays
        #: Each has a row a path and a column a tap.
        self._direct, self._scattered = 1.0 * (members & is_ray), 1.0 * (members & ~is_ray)
        self._shares = self._scattered / counts
        self._powers = model._magnitudes**2 @ self._scattered

    def draw(self, rng: np.random.Generator) -> Paths:
        return Paths(*(rows[0] for rows in self._draws([rng])))

    def _draws(self, rngs: Sequence[np.random.Generator]) -> MixedPaths:
        """A row from each generator. A matrix product could round a row by the count of rows."""
        paths = self.model._draws(rngs)
        scales = self.scales[[rng.integers(len(self.scales)) for rng in rngs]][:, None, None]
        factors = (scales - 1) * self._direct + (np.sqrt(scales) - 1) * self._scattered
        changes = (paths.gains[:, :, None] * factors).sum(axis=1)
        return paths._replace(gains=paths.gains + (self._shares * changes[:, None]).sum(axis=2))

    def weight(self, gains: Array) -> Array:
        """The true density over the mixture's, for draws' `gains` of shape (..., paths)."""
        rays = gains @ self._direct
        taps = rays + gains @ self._scattered
        distances = np.abs(taps[..., None, :] - self.scales[:, None] * rays[..., None, :]) ** 2
        densities = -(distances / self._powers).sum(axis=-1) / self.scales - len(
            self._powers
        ) * np.log(self.scales)
        ratios = densities[..., 0] - special.logsumexp(densities, axis=-1)
        return np.asarray(len(self.scales) * np.exp(ratios))

    def weights(self, seed: int, numbers: range) -> Array:
        """Of those draws of a link with that seed."""
        return self.weight(self._draws(generators(seed, "paths", numbers)).gains)
