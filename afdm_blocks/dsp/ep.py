"""Expectation propagation: the MMSE solve and symbol-wise soft decisions, in turn."""

from dataclasses import replace

import numpy as np

from afdm_blocks.dsp.banded import Probes
from afdm_blocks.dsp.checks import Array
from afdm_blocks.dsp.qam import Qam
from afdm_blocks.dsp.solver import LEAST_REGULARIZER, System
from afdm_blocks.dsp.unbiasing import Estimate, unbias
from afdm_blocks.dsp.waveform import AnyWaveform

#: The weight of a round's new prior against the one before.
DAMPING = 0.8
#: λ = σn²/v stays below this many times the channel's power, so that 1 − error keeps its digits.
_MOST_REGULARIZER = 100.0


def propagate(
    estimate: Estimate,
    system: System,
    cyclic: Array,
    waveform: AnyWaveform,
    streams: Array,
    packed: Probes,
    qam: Qam,
    rounds: int,
) -> Estimate:
    """Refine the `estimate` of the MMSE `system`, which counts as the first of `rounds`.

    The prior has a mean for each symbol and one variance v a frame, which keeps the system
    banded in time. Both sides pass on only what the other did not tell them.
    """
    power = (np.abs(system.gains) ** 2).sum(axis=1)
    noise_var = np.maximum(system.noise_var, LEAST_REGULARIZER * power) + 1e-100
    least = np.minimum(noise_var / (_MOST_REGULARIZER * power + 1e-100), 1)

    mean, variance = np.zeros_like(cyclic), np.ones(len(cyclic))
    for done in range(1, rounds):
        new_mean, new_variance = _extrinsic(estimate, qam)
        weight = 1.0 if done == 1 else DAMPING
        mean += weight * (new_mean - mean)
        variance = np.clip(variance + weight * (new_variance - variance), least, 1)

        refined = replace(system, regularizer=noise_var / variance)
        solution = refined.solve(cyclic, packed, waveform._to_cyclic(mean))
        solution = solution._replace(variances=solution.variances * variance[:, None])
        estimate = unbias(
            waveform._from_cyclic(solution.x) - mean, solution, streams, packed.shifts
        )
        np.add(estimate.symbols, mean, out=estimate.symbols)
    return estimate


def _extrinsic(estimate: Estimate, qam: Qam) -> tuple[Array, Array]:
    """The soft symbols less their linear dependence on `estimate`, and their mean square error."""
    mean, spread = qam.posterior(estimate.symbols, estimate.variances)
    slope = (spread / np.maximum(estimate.variances, 1e-12)).mean(axis=1, keepdims=True)
    slope = np.minimum(slope, 0.95)
    step = (mean - estimate.symbols) * (slope / (1 - slope))
    parts = step.view(step.real.dtype)
    error = spread.mean(axis=1) + 2 * (parts * parts).mean(axis=1)
    return mean + step, error
