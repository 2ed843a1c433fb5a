"""OFDM's usual receiver: divide each subcarrier by its own gain."""

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, ChannelState, Estimate
from afdm_blocks.dsp.paths import rotations
from afdm_blocks.dsp.solver.diagonals import Diagonals, channel_diagonals
from afdm_blocks.dsp.solver.system import LEAST_GAIN
from afdm_blocks.dsp.waveform.daft import OFDM, is_daft


class OneTap(AnyEqualizer):
    """y[k]/H[k, k]. Its variance counts the noise and all that other subcarriers leak in."""

    name = "one-tap"
    dense = False
    predictable = True
    waveforms = (OFDM.name,)

    def __call__(self, y: Array, state: ChannelState) -> Estimate:
        if not is_daft(state.waveform) or state.waveform.c1 != 0:
            raise ValueError("one-tap equalizes OFDM only, which has c1 = 0")
        channel = channel_diagonals(state.waveform, state.paths)
        return _divided(y, channel, state.paths.gains, state.noise_var)


def _divided(y: Array, channel: Diagonals, gains: Array, noise_var: float) -> Estimate:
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
