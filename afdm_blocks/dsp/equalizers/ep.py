"""Expectation propagation: the MMSE solve and symbol-wise soft decisions, in turn."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from afdm_blocks.checks import Array, whole
from afdm_blocks.dsp.constellation import Constellation
from afdm_blocks.dsp.equalizers.banded import Banded, Problem
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, Estimate
from afdm_blocks.dsp.equalizers.mmse import Mmse
from afdm_blocks.dsp.equalizers.unbiasing import Unbiaser
from afdm_blocks.dsp.solver.system import LEAST_REGULARIZER, System

ROUNDS, MAX_ROUNDS = 4, 50

#: The weight of a round's new prior against the one before.
_DAMPING = 0.8
#: Soft decisions add this share of the squared distance between points to each variance. Errors
#: are not quite independent: two wrong symbols that are trusted in full confirm each other.
_CAUTION = 0.085
#: λ = σn²/v stays below this many times the channel's power, so that 1 − error keeps its digits.
_MOST_REGULARIZER = 100.0
#: Past this variance a stream says nothing of its symbol, as OFDM's on a null of the channel.
_DEAD_VARIANCE = 100.0


@dataclass(frozen=True, kw_only=True)
class Ep(Banded):
    """`rounds` solves, each about the soft decisions on the one before. One gives the MMSE."""

    rounds: int = ROUNDS

    name = "ep"
    decides = True
    predictable = False
    _iterates = True
    _caveat = "ep predicts too few where errors are rare"

    def __post_init__(self) -> None:
        whole("rounds", self.rounds, 1, MAX_ROUNDS)

    def _solve(self, problem: Problem, constellation: Constellation) -> Estimate:
        estimate = super()._solve(problem, constellation)
        if self.rounds == 1:
            return estimate
        unbiaser = self._unbiaser(problem, with_prior=True)
        return refine(estimate, problem.system, problem.y, unbiaser, constellation, self.rounds - 1)

    def _with_options(self, rounds: int, exact: bool) -> Self:
        equalizer = super()._with_options(rounds, exact)
        return equalizer if rounds == ROUNDS else replace(equalizer, rounds=rounds)

    def _predictor(self) -> AnyEqualizer:
        return Mmse()


def refine(
    estimate: Estimate,
    system: System,
    y: Array,
    unbiaser: Unbiaser,
    qam: Constellation,
    rounds: int,
) -> Estimate:
    """Solve the MMSE `system` `rounds` more times, each about the prior from the last `estimate`.

    `y` is in the cyclic domain. The prior has a mean for each symbol and one variance v a frame,
    which keeps the system banded. Both sides pass on only what the other did not tell them.
    """
    power = (np.abs(system.gains) ** 2).sum(axis=1)
    noise_var = np.maximum(system.noise_var, LEAST_REGULARIZER * power) + 1e-100
    least = np.minimum(noise_var / (_MOST_REGULARIZER * power + 1e-100), 1)

    mean, variance = np.zeros_like(y), np.ones(len(y))
    for done in range(rounds):
        new_mean, new_variance = _extrinsic(_honest(estimate, qam), qam)
        weight = _DAMPING if done else 1.0
        mean *= 1 - weight
        mean += weight * new_mean
        variance = np.clip(variance + weight * (new_variance - variance), least, 1)
        refined = replace(system, regularizer=noise_var / variance)
        estimate = unbiaser.estimate(refined, y, mean, variance)
    return _honest(estimate, qam)


def _extrinsic(estimate: Estimate, qam: Constellation) -> tuple[Array, Array]:
    """The soft symbols less their linear dependence on `estimate`, and their mean square error."""
    variances = estimate.variances + _CAUTION * qam.least_distance**2
    mean, spread = qam.posterior(estimate.symbols, variances)
    slope = np.minimum((spread / variances).mean(axis=1, keepdims=True), 0.95)
    step = mean - estimate.symbols
    # A dead stream's estimate is huge. In the prior, its rounding would swamp the other streams.
    step[variances > _DEAD_VARIANCE] = 0
    parts = step.view(step.real.dtype)
    parts *= slope / (1 - slope)
    error = spread.mean(axis=1) + np.einsum("fk,fk->f", parts, parts) / step.shape[1]
    return mean + step, error


def _honest(estimate: Estimate, qam: Constellation) -> Estimate:
    """Raise the variances of frames whose symbols lie further from the points than they allow.

    Where the channel is nearly singular, a frame's error is one vector times one random number,
    which can be several times its mean. Trusting such a frame locks its wrong decisions in.
    """
    symbols, variances, measured = estimate
    weights = 1 / np.maximum(variances, 1e-12)
    total, n = weights.sum(axis=1), symbols.shape[1]
    scatter = np.einsum("fk,fk->f", qam.squared_distances(symbols), weights) / total
    # One standard error comes off, so that chance alone raises few frames.
    ratio = np.interp(scatter * (1 - n**-0.5), *qam.scatter_curve) * total / n
    # Scatter saturates as errors grow, so a clear excess is likely to be an underestimate.
    factor = np.maximum(ratio * np.clip(ratio, 1, 2), 1).astype(variances.dtype)[:, None]
    return Estimate(symbols, variances * factor, measured * factor)
