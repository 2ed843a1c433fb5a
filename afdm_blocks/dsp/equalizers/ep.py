"""Expectation propagation: the MMSE solve and symbol-wise soft decisions, in turn."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from afdm_blocks.checks import Array, whole
from afdm_blocks.dsp.equalizers.banded import Banded, Problem
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, Estimate
from afdm_blocks.dsp.equalizers.mmse import Mmse
from afdm_blocks.dsp.equalizers.unbiasing import Unbiaser
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.mapping.constellation import Constellation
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
        weight = _DAMPING if done else 1.0
        new_variance = _pass_on(estimate, qam, weight, mean)
        variance = np.clip(variance + weight * (new_variance - variance), least, 1)
        refined = replace(system, regularizer=noise_var / variance)
        estimate = unbiaser.estimate(refined, y, mean, variance)
    symbols, variances, measured = estimate
    factor = _excess(estimate, qam)
    variances *= factor
    return Estimate(symbols, variances, measured * factor)


def _pass_on(estimate: Estimate, qam: Constellation, weight: float, mean: Array) -> Array:
    """Move `mean` by `weight` to the soft symbols less their linear dependence on `estimate`.

    Gives their mean square error. The estimate is used up.
    """
    symbols, variances, _ = estimate
    variances *= _excess(estimate, qam)
    variances += _CAUTION * qam.least_distance**2
    soft, spread = qam.posterior(symbols, variances)
    errors = np.empty(len(mean))
    _extrinsic(symbols, variances, soft, spread, variances.dtype.type(weight), mean, errors)
    return errors


def _excess(estimate: Estimate, qam: Constellation) -> Array:
    """What to raise each frame's variances by, if its symbols lie too far from the points for them.

    Where the channel is nearly singular, a frame's error is one vector times one random number,
    which can be several times its mean. Trusting such a frame locks its wrong decisions in.
    """
    symbols, variances, _ = estimate
    total, scatter = np.empty((2, len(symbols)))
    _weigh(qam.squared_distances(symbols), variances, total, scatter)
    n = symbols.shape[1]
    # One standard error comes off, so that chance alone raises few frames.
    ratio = np.interp(scatter / total * (1 - n**-0.5), *qam.scatter_curve) * total / n
    # Scatter saturates as errors grow, so a clear excess is likely to be an underestimate.
    return np.asarray(np.maximum(ratio * np.clip(ratio, 1, 2), 1), variances.dtype)[:, None]


@kernel
def _total(terms: Array) -> float:
    """Their sum, by halves, which is done in vectors. They are used up."""
    count = len(terms)
    while count > 1:
        half = count // 2
        count -= half
        others = terms[count:]
        for k in range(half):
            terms[k] += others[k]
    return float(terms[0])


@kernel
def _weigh(distances: Array, variances: Array, totals: Array, sums: Array) -> None:
    """For each frame, the sum of 1/variance, and that of the `distances` so weighted."""
    weights, terms = np.empty_like(variances[0]), np.empty_like(variances[0])
    for f in range(len(variances)):
        for k in range(len(terms)):
            weights[k] = np.float32(1) / max(variances[f, k], np.float32(1e-12))
            terms[k] = weights[k] * distances[f, k]
        totals[f], sums[f] = _total(weights), _total(terms)


@kernel
def _extrinsic(
    symbols: Array,
    variances: Array,
    soft: Array,
    spread: Array,
    weight: Any,
    mean: Array,
    errors: Array,
) -> None:
    n = variances.shape[1]
    terms, kind = np.empty(n, variances.dtype), variances.dtype.type
    for f in range(len(mean)):
        for k in range(n):
            terms[k] = spread[f, k] / variances[f, k]
        slope = min(_total(terms) / n, 0.95)
        stretch = kind(slope / (1 - slope))
        for k in range(n):
            # A dead stream's estimate is huge. In the prior, its rounding would swamp the others.
            share = stretch if variances[f, k] <= kind(_DEAD_VARIANCE) else kind(0)
            decided, before, miss = soft[f, k], mean[f, k], soft[f, k] - symbols[f, k]
            real, imag = share * miss.real, share * miss.imag
            terms[k] = spread[f, k] + real * real + imag * imag
            mean[f, k] = complex(
                before.real + weight * (decided.real + real - before.real),
                before.imag + weight * (decided.imag + imag - before.imag),
            )
        errors[f] = _total(terms) / n
