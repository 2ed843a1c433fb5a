"""Expectation propagation: the MMSE solve and symbol-wise soft decisions, in turn."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from afdm_blocks.checks import Array, whole
from afdm_blocks.dsp.equalizers.banded import Banded, Mmse, Problem
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, Estimate, Prior
from afdm_blocks.dsp.equalizers.turbo import iterate, total
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.mapping.constellation import Constellation

ROUNDS, MAX_ROUNDS = 4, 50

#: Soft decisions add this share of the squared distance between points to each variance. Errors
#: are not quite independent: two wrong symbols that are trusted in full confirm each other.
_CAUTION = 0.085


@dataclass(frozen=True, kw_only=True)
class Ep(Banded):
    """`rounds` MMSE solves, each with a prior from the soft decisions on the one before."""

    rounds: int = ROUNDS

    name = "ep"
    decides = True
    predictable = False
    takes_rounds = True
    prediction_caveat = "EP's predicted BER is optimistic at low error rates"

    def __post_init__(self) -> None:
        whole("rounds", self.rounds, 1, MAX_ROUNDS)

    def _solve(self, problem: Problem, constellation: Constellation) -> Estimate:
        if self.rounds == 1:
            return problem.solve()
        estimate = _calibrated(problem.solve(), constellation)
        caution = _CAUTION * constellation.least_distance**2
        raised, floor = estimate.variances + caution, problem.least_prior_variance

        def solve(_: Array, prior: Prior) -> tuple[Array, Array]:
            nonlocal estimate
            estimate = _calibrated(problem.solve_with(prior), constellation)
            return estimate.symbols, np.add(estimate.variances, caution, out=raised)

        iterate(constellation, estimate.symbols, raised, self.rounds - 1, solve, floor=floor)
        return estimate

    def with_link_options(self, rounds: int, exact: bool) -> Self:
        equalizer = super().with_link_options(rounds, exact)
        return equalizer if rounds == ROUNDS else replace(equalizer, rounds=rounds)

    def ber_predictor(self) -> AnyEqualizer:
        return Mmse()


def _calibrated(estimate: Estimate, qam: Constellation) -> Estimate:
    """`estimate`, with a frame's variances raised if its symbols lie too far from the points.

    Where the channel is nearly singular, a frame's error is one vector times one random number,
    which can be several times its mean. Trusting such a frame locks its wrong decisions in.
    """
    symbols, variances, measured = estimate
    weight, scatter = np.empty((2, len(symbols)))
    _weigh(qam.squared_distances(symbols), variances, weight, scatter)
    n = symbols.shape[1]
    # One standard error comes off, so that chance alone raises few frames.
    ratio = np.interp(scatter / weight * (1 - n**-0.5), *qam.scatter_curve) * weight / n
    # Scatter saturates as errors grow, so a clear excess is likely to be an underestimate.
    factor = np.asarray(np.maximum(ratio * np.clip(ratio, 1, 2), 1), variances.dtype)[:, None]
    variances *= factor
    return Estimate(symbols, variances, measured * factor)


@kernel
def _weigh(distances: Array, variances: Array, totals: Array, sums: Array) -> None:
    """For each frame, the sum of 1/variance, and that of the `distances` so weighted."""
    weights, terms = np.empty_like(variances[0]), np.empty_like(variances[0])
    for f in range(len(variances)):
        for k in range(len(terms)):
            weights[k] = np.float32(1) / max(variances[f, k], np.float32(1e-12))
            terms[k] = weights[k] * distances[f, k]
        totals[f], sums[f] = total(weights), total(terms)
