"""Some frames equalized again, about what is believed of their symbols."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.banded import Problem
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, ChannelState, Estimate, Prior
from afdm_blocks.dsp.equalizers.call import _estimate
from afdm_blocks.dsp.equalizers.mixed import MixedState, mixed_problem, mixed_systems
from afdm_blocks.dsp.equalizers.mmse import Mmse
from afdm_blocks.dsp.propagation.paths import Paths
from afdm_blocks.dsp.solver.system import LEAST_REGULARIZER
from afdm_blocks.parts.guard import fault

#: λ = σn²/v stays below this many times the channel's power, so that 1 − error keeps its digits.
_MOST_REGULARIZER = 100.0


def by_mmse(
    y: Array, state: ChannelState | MixedState, rows: Array, prior: Prior
) -> tuple[Array, Array]:
    """The symbols and variances of the full MMSE for those `rows`, which the `prior` is of."""
    chosen = y[rows]
    problems: Iterable[tuple[Array, Problem]]
    if isinstance(state, MixedState):
        some = replace(
            state, c1=state.c1[rows], paths=state.paths.rows(rows), draws=state.draws[rows]
        )
        systems = mixed_systems(Mmse(), some, y.dtype)
        problems = ((each[0], mixed_problem(chosen, some, *each)) for each in systems)
    else:
        whole = Mmse()._problem(chosen, replace(_of_rows(state, rows), widths=None))
        problems = [(np.arange(len(rows)), whole)]
    symbols, variances = np.empty_like(prior.means), np.empty(prior.means.shape, np.float32)
    for places, problem in problems:
        # A frame's number sets which of its streams are measured, whatever frames are beside it.
        numbered = problem._replace(numbers=state.first % y.shape[1] + rows[places])
        estimate = _about(numbered, prior.means[places], prior.variances[places])
        symbols[places], variances[places] = estimate.symbols, estimate.variances
    return symbols, variances


def by_own(
    part: AnyEqualizer, y: Array, state: ChannelState, rows: Array, prior: Prior
) -> tuple[Array, Array]:
    """The same from an equalizer that `takes_prior`, a frame at a time."""
    symbols, variances = np.empty_like(prior.means), np.empty(prior.means.shape, np.float32)
    for place, row in enumerate(rows.tolist()):
        known = replace(
            _of_rows(state, rows[place : place + 1]),
            first=state.first + row,
            prior=Prior(*(each[place : place + 1].copy() for each in prior)),
        )
        estimate = _estimate(part, y[row : row + 1], known)
        if not estimate.measured.size:
            raise fault("equalizer", part, "takes a prior, so it must give (symbols, variances)")
        symbols[place], variances[place] = estimate.symbols[0], estimate.variances[0]
    return symbols, variances


def _of_rows(state: ChannelState, rows: Array) -> ChannelState:
    paths = state.paths
    return replace(state, paths=Paths(paths.gains[rows], paths.delays, paths.dopplers))


def _about(problem: Problem, means: Array, variances: Array) -> Estimate:
    system = problem.system
    power = (np.abs(system.gains) ** 2).sum(axis=1)
    noise_var = np.maximum(system.noise_var, LEAST_REGULARIZER * power) + 1e-100
    variances = np.clip(noise_var / (_MOST_REGULARIZER * power + 1e-100), variances, 1)
    refined = replace(system, regularizer=noise_var / variances)
    unbiaser = Mmse()._unbiaser(problem, with_prior=True)
    return unbiaser.estimate(refined, problem.y, means.astype(system.dtype), variances)
