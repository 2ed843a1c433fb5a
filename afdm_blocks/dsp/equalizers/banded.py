"""The equalizers on the banded solver: the exact MMSE, LC-BMMSE and zero forcing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers import ripple
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, ChannelState, Estimate, Prior, gathered
from afdm_blocks.dsp.equalizers.grouping import Group, groups
from afdm_blocks.dsp.equalizers.linear import Detector, with_gain_rows
from afdm_blocks.dsp.equalizers.unbiasing import Unbiaser
from afdm_blocks.dsp.mapping.constellation import Constellation
from afdm_blocks.dsp.solver.diagonals import moved_up
from afdm_blocks.dsp.solver.fourier import to_samples
from afdm_blocks.dsp.solver.system import LEAST_REGULARIZER

#: λ = σn²/v stays below this many times the channel's power, so that 1 − error keeps its digits.
_MOST_REGULARIZER = 100.0
#: λ over the channel's power, for zero forcing beside known symbols.
_FORCING_REGULARIZER = 1e-9


class Problem:
    """One `Group` of the frames `y`, to be solved without a prior or with one.

    Args:
        numbers: The frame numbers of all of `y`, modulo n or not. They set which symbols' bias and
            variance are measured in each, whatever frames are beside it.
        exact: Measure them on every symbol.
    """

    def __init__(
        self, y: Array, state: ChannelState, group: Group, numbers: Array, exact: bool
    ) -> None:
        self.rows, self._system = group.rows, group.system
        waveform = state.waveform.of_frames(group.rows)
        self._y = to_samples(waveform, y[group.rows].astype(group.system.dtype, copy=False))
        if group.first_taps is not None:
            self._y = moved_up(self._y, group.first_taps * state.paths.antennas[0])
        self._counts, self._has_known_symbols = group.probe_counts, state.data is not None
        self._unbiasing = (waveform, numbers[group.rows], exact, state.data)

    def solve(self) -> Estimate:
        unbiaser, system = self._unbiaser(self._counts[0]), self._system
        if not self._has_known_symbols or np.any(system.regularizer):
            return unbiaser.estimate(system, self._y)
        # The data's columns of H can have full rank where H has not. So zero forcing is taken as
        # the limit of the MMSE, under a prior of a huge variance.
        least = _FORCING_REGULARIZER * self._power + 1e-100
        system = replace(system, regularizer=least, truth=None)
        return unbiaser.estimate(system, self._y, None, np.minimum(system.noise_var / least, 1e20))

    def solve_with(self, prior: Prior) -> Estimate:
        """The MMSE estimate given a prior. With one variance per frame, the system stays banded."""
        variances = np.clip(prior.variances, self.least_prior_variance, 1)
        system = replace(self._system, regularizer=self._noise_var / variances)
        means = prior.means.astype(system.dtype, copy=False)
        return self._prior_unbiaser.estimate(system, self._y, means, variances)

    @cached_property
    def least_prior_variance(self) -> Array:
        """For each frame: the floor that keeps the solve accurate."""
        return np.asarray(
            np.minimum(self._noise_var / (_MOST_REGULARIZER * self._power + 1e-100), 1)
        )

    @cached_property
    def _power(self) -> Array:
        return np.asarray((np.abs(self._system.gains) ** 2).sum(axis=1) / self._system.streams)

    @cached_property
    def _noise_var(self) -> Array:
        return np.maximum(self._system.noise_var, LEAST_REGULARIZER * self._power) + 1e-100

    @cached_property
    def _prior_unbiaser(self) -> Unbiaser:
        return self._unbiaser(self._counts[1])

    def _unbiaser(self, count: int) -> Unbiaser:
        wiener = self._system.truth is None and ripple.serves(*self._counts, self._system.model.n)
        return Unbiaser(self._counts[1] if wiener else count, wiener, *self._unbiasing)


def problems(
    y: Array, state: ChannelState, detector: Detector, numbers: Array, exact: bool = False
) -> Iterator[Problem]:
    """A `Problem` for each group of the frames `y`."""
    return (Problem(y, state, each, numbers, exact) for each in groups(state, detector, y.dtype))


@dataclass(frozen=True, kw_only=True)
class Banded(AnyEqualizer):
    """One linear solve in the time domain, with the filter's bias divided out.

    Attributes:
        exact: Measure bias and variance on every symbol, and interpolate none.
    """

    exact: bool = False

    dense = False
    predictable = True
    per_frame_tags = True
    _detector: ClassVar[Detector] = "mmse"

    def __call__(self, y: Array, state: ChannelState) -> Estimate:
        numbers = state.first % state.waveform.n + np.arange(len(y))
        if (paths := with_gain_rows(state.paths, len(y))) is not state.paths:
            state = replace(state, paths=paths)
        found = problems(y, state, self._detector, numbers, self.exact)
        return gathered(((each.rows, self._solve(each, state.constellation)) for each in found), y)

    def _solve(self, problem: Problem, constellation: Constellation) -> Estimate:
        return problem.solve()

    def with_link_options(self, rounds: int, exact: bool) -> Self:
        return replace(self, exact=True) if exact else self


class Mmse(Banded):
    """(HᴴH + σn²·I)⁻¹·Hᴴ. It is banded in time by the delay spread, for any waveform."""

    name = "mmse"


class LcBmmse(Banded):
    """LC-BMMSE of Mao et al.: the MMSE of the pruned channel, with the rest counted as noise."""

    name = "lc-bmmse"
    prunes = True


class Zf(Banded):
    """Zero forcing: the MMSE's solve without its noise term."""

    name = "zf"
    _detector = "zf"
