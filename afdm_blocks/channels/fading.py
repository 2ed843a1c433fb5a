"""Tapped delay lines that fade."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from afdm_blocks.channels.base import Model
from afdm_blocks.checks import Array
from afdm_blocks.dsp.propagation.paths import Paths, without_copies
from afdm_blocks.dsp.propagation.trigonometry import cos_sin

#: The Doppler shift of a line-of-sight ray as a fraction of f_max, as is usual for TDL models.
RAY_DOPPLER = 0.7
#: So many paths are drawn together, and worked on in place, so that they stay in the cache.
_PATHS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Scattering:
    """How each tap fades. Doppler shifts are normalized to Δf, with the physical sign.

    Attributes:
        max_shift: f_max/Δf.
        common_shift: Added to every path.
        sinusoids: Paths that make up one tap.
        rayleigh: True for complex Gaussian gains, False for fixed magnitude and random phase.
        integer: Each path's shift is rounded to a whole number, before `common_shift` is added.
    """

    max_shift: float
    common_shift: float
    sinusoids: int
    rayleigh: bool
    integer: bool = False


class DelayProfile(NamedTuple):
    """Taps of any length. The fields are the arguments of `DelayLine`."""

    delays: Array
    powers_db: Array
    rays: int


class TapLayout(NamedTuple):
    """The statistics of a `DelayLine`, for bounds and importance sampling.

    Attributes:
        rays: The number of line-of-sight rays, which come first.
        counts: The number of paths in each tap.
        delays, magnitudes: Of each path. The magnitudes are RMS values.
    """

    rayleigh: bool
    rays: int
    counts: Array
    delays: Array
    magnitudes: Array


class DelayLine(Model):
    """Independent taps at given delays, with unit mean power in all.

    A tap is M paths with the shifts f_max·cos θ. Path m has θ uniform in the m-th of M equal
    parts of 0 to π, so over realizations the tap's autocorrelation is J0(2π·f_max·τ) for any M.

    Args:
        delays: In samples, shape (taps,).
        powers_db: Relative mean powers, shape (taps,).
        scattering: How each tap fades.
        rays: The number of leading taps that are line-of-sight rays, each of constant magnitude
            and random phase.
    """

    def __init__(
        self,
        delays: ArrayLike,
        powers_db: ArrayLike,
        scattering: Scattering,
        rays: int = 0,
    ) -> None:
        powers = 10 ** (np.asarray(powers_db, np.float64) / 10)
        self._scattering = scattering
        self._rays = rays
        self._counts = np.full(len(powers), scattering.sinusoids)
        self._counts[: self._rays] = 1
        self._magnitudes = np.sqrt(powers / powers.sum() / self._counts).repeat(self._counts)
        self._sectors = np.concatenate([np.arange(count) for count in self._counts])

        spread = np.asarray(delays, np.float64).repeat(self._counts)
        layout = Paths(self._magnitudes, spread, np.zeros_like(spread)).causal()
        self._delays = layout.delays
        self.reach = layout.reach
        self.path_count = len(layout)

    @property
    def taps(self) -> TapLayout:
        rayleigh = self._scattering.rayleigh
        return TapLayout(rayleigh, self._rays, self._counts, self._delays, self._magnitudes)

    def draw(self, rng: np.random.Generator) -> Paths:
        return self.draw_rows([rng]).of_frames(0)

    def draw_rows(self, rngs: Sequence[np.random.Generator]) -> Paths:
        """One realization from each generator, as the rows of one `Paths`."""
        delays, shape = self._drawn_delays(rngs), (len(rngs), self.path_count)
        gains, dopplers = np.empty(shape, complex), np.empty(shape)
        step = _PATHS_AT_ONCE // self.path_count
        for first in range(0, len(rngs), step):
            rows = slice(first, first + step)
            self._draw_into(rngs[rows], gains[rows], dopplers[rows])
        return without_copies(gains, delays, dopplers)

    def _draw_into(
        self, rngs: Sequence[np.random.Generator], gains: Array, dopplers: Array
    ) -> None:
        scattering, rays = self._scattering, self._rays
        angles, phases, sizes = np.empty((3, len(rngs), self.path_count))
        for rng, angle, phase, size in zip(rngs, angles, phases, sizes[:, rays:], strict=True):
            rng.random(out=angle)
            rng.random(out=phase)
            if scattering.rayleigh:
                rng.standard_exponential(out=size)
        angles += self._sectors.astype(np.float64)
        angles *= np.pi / scattering.sinusoids
        phases *= 2 * np.pi
        (shifts,), parts = cos_sin(angles, with_sines=False), cos_sin(phases)
        parts *= self._magnitudes
        if scattering.rayleigh:
            sizes[:, :rays] = 1
            parts *= np.sqrt(sizes, out=sizes)
        gains.real, gains.imag = parts
        shifts[:, :rays] = RAY_DOPPLER
        shifts *= scattering.max_shift
        if scattering.integer:
            shifts = np.rint(shifts)
        shifts += scattering.common_shift
        np.subtract(0.0, shifts, out=dopplers)

    def _drawn_delays(self, rngs: Sequence[np.random.Generator]) -> Array:
        return self._delays


class RandomDelayLine(DelayLine):
    """A `DelayLine` whose taps take distinct random delays, in rising order, in each realization.

    Args:
        longest: The delays are `offset` plus a whole number from 0 to this.
        offset: In samples.
        powers_db: Relative mean powers, earliest tap first.
        scattering: How each tap fades.
    """

    def __init__(
        self, longest: int, offset: float, powers_db: tuple[float, ...], scattering: Scattering
    ) -> None:
        # The realization that spans the whole range sets the reach, and one causal shift for all.
        widest = np.array([*range(len(powers_db) - 1), longest]) + offset
        super().__init__(widest, powers_db, scattering)
        self._longest = longest

    def _drawn_delays(self, rngs: Sequence[np.random.Generator]) -> Array:
        shuffled = np.array([rng.permutation(self._longest + 1) for rng in rngs])
        places = np.sort(shuffled[:, : len(self._counts)])
        return np.asarray(self._delays[0] + places.repeat(self._counts, axis=1))
