"""Expectation propagation: the MMSE solve and symbol-wise soft decisions, in turn."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.unbiasing import Estimate, Unbiaser
from afdm_blocks.dsp.qam import Qam
from afdm_blocks.dsp.solver.system import LEAST_REGULARIZER, System

#: The weight of a round's new prior against the one before.
_DAMPING = 0.8
#: Soft decisions add this share of the squared distance between points to each variance. Errors
#: are not quite independent: two wrong symbols that are trusted in full confirm each other.
_CAUTION = 0.085
#: λ = σn²/v stays below this many times the channel's power, so that 1 − error keeps its digits.
_MOST_REGULARIZER = 100.0
#: Past this variance a stream says nothing of its symbol, as OFDM's on a null of the channel.
_DEAD_VARIANCE = 100.0


def refine(
    estimate: Estimate, system: System, y: Array, unbiaser: Unbiaser, qam: Qam, rounds: int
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


def _extrinsic(estimate: Estimate, qam: Qam) -> tuple[Array, Array]:
    """The soft symbols less their linear dependence on `estimate`, and their mean square error."""
    variances = estimate.variances + _CAUTION * float(qam.levels[0] - qam.levels[1]) ** 2
    mean, spread = qam.posterior(estimate.symbols, variances)
    slope = np.minimum((spread / variances).mean(axis=1, keepdims=True), 0.95)
    step = mean - estimate.symbols
    # A dead stream's estimate is huge. In the prior, its rounding would swamp the other streams.
    step[variances > _DEAD_VARIANCE] = 0
    parts = step.view(step.real.dtype)
    parts *= slope / (1 - slope)
    error = spread.mean(axis=1) + np.einsum("fk,fk->f", parts, parts) / step.shape[1]
    return mean + step, error


def _honest(estimate: Estimate, qam: Qam) -> Estimate:
    """Raise the variances of frames whose symbols lie further from the points than they allow.

    Where the channel is nearly singular, a frame's error is one vector times one random number,
    which can be several times its mean. Trusting such a frame locks its wrong decisions in.
    """
    symbols, variances, measured = estimate
    weights = 1 / np.maximum(variances, 1e-12)
    total, n = weights.sum(axis=1), symbols.shape[1]
    scatter = np.einsum("fk,fk->f", qam.squared_distances(symbols), weights) / total
    # One standard error comes off, so that chance alone raises few frames.
    ratio = np.interp(scatter * (1 - n**-0.5), *_scatter_curve(qam)) * total / n
    # Scatter saturates as errors grow, so a clear excess is likely to be an underestimate.
    factor = np.maximum(ratio * np.clip(ratio, 1, 2), 1).astype(variances.dtype)[:, None]
    return Estimate(symbols, variances * factor, measured * factor)


@cache
def _scatter_curve(qam: Qam) -> tuple[Array, Array]:
    """The mean squared distance to the nearest point, and the Gaussian variances that give it."""
    variances = np.append(0, np.geomspace(1e-5, 100, 120))
    normal = special.ndtri((np.arange(512) + 0.5) / 512) * math.sqrt(0.5)
    parts = qam.levels[:, None] + np.sqrt(variances)[:, None, None] * normal
    return qam.squared_distances((1 + 1j) * parts).mean(axis=(1, 2)), variances
