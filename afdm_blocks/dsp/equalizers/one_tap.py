"""OFDM's usual receiver: divide each subcarrier by its own gain."""

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.unbiasing import Estimate
from afdm_blocks.dsp.paths import rotations
from afdm_blocks.dsp.solver.diagonals import Diagonals
from afdm_blocks.dsp.solver.system import LEAST_GAIN


def one_tap(y: Array, channel: Diagonals, gains: Array, noise_var: float) -> Estimate:
    """y[k]/H[k, k]. Its variance counts the noise and all that other subcarriers leak in."""
    n = y.shape[1]
    delays = np.array([channel.offsets[terms[0]] for terms in channel.groups])
    # Each delay's fading, timed by the sample that it acts on.
    fading = np.stack(
        [
            gains[:, channel.paths[terms]] @ np.roll(channel.shapes[terms], -delay, axis=1)
            for terms, delay in zip(channel.groups, delays, strict=True)
        ],
        axis=1,
    )
    tones = rotations(delays / n, 0, n)
    steady = fading.mean(axis=2)
    own = steady @ tones
    fading -= steady[..., None]
    overlap = fading @ fading.conj().transpose(0, 2, 1) / n
    leak = ((overlap @ tones.conj()) * tones).sum(axis=1).real
    power = (np.abs(gains) ** 2).sum(axis=1, keepdims=True)
    dead = np.abs(own) ** 2 <= LEAST_GAIN * power
    own[dead] = 1
    variances = np.where(dead, 1 / LEAST_GAIN, (noise_var + np.maximum(leak, 0)) / np.abs(own) ** 2)
    variances = variances.astype(y.real.dtype)
    return Estimate((y / own).astype(y.dtype), variances, variances)
