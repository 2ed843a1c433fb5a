"""OFDM's usual receiver: divide each subcarrier by its own gain."""

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, ChannelState, Estimate, gathered
from afdm_blocks.dsp.equalizers.grouping import Group, groups
from afdm_blocks.dsp.propagation.paths import rotations
from afdm_blocks.dsp.solver.system import LEAST_GAIN
from afdm_blocks.dsp.waveform.daft import OFDM, is_daft


class OneTap(AnyEqualizer):
    """y[k]/H[k, k]. Its variance counts the noise and all that other subcarriers leak in."""

    name = "one-tap"
    dense = False
    predictable = True
    per_frame_tags = True
    waveforms = (OFDM.name,)

    def __call__(self, y: Array, state: ChannelState) -> Estimate:
        if not is_daft(state.waveform) or np.any(state.waveform.c1):
            raise ValueError("one-tap equalizes OFDM only, which has c1 = 0")
        # Zero forcing's systems hold the whole channel, in double precision.
        found = groups(state, "zf", y.dtype)
        return gathered(((each.rows, _divided(y[each.rows], each)) for each in found), y)


def _tap_gains(group: Group) -> tuple[Array, Array]:
    """The delays, and their gains (frames, delays, n), timed by the sample that each acts on."""
    channel, gains = group.system.model, group.system.gains
    if group.first_taps is not None:
        fading = np.stack([np.roll(channel.shapes[:, s], -s, axis=1) for s in channel.offsets], 1)
        fading *= gains[..., None]
        return channel.offsets, fading
    delays = np.array([channel.offsets[terms[0]] for terms in channel.groups])
    taps = [
        gains[:, channel.paths[terms]] @ np.roll(channel.shapes[terms], -delay, axis=1)
        for terms, delay in zip(channel.groups, delays, strict=True)
    ]
    return delays, np.stack(taps, axis=1)


def _divided(y: Array, group: Group) -> Estimate:
    n, gains, noise_var = y.shape[1], group.system.gains, group.system.noise_var
    delays, fading = _tap_gains(group)
    tones = rotations(delays / n, 0, n)
    steady = fading.mean(axis=2)
    own = steady @ tones
    if group.first_taps is not None:
        own *= rotations(group.first_taps / n, 0, n)
    fading -= steady[..., None]
    overlap = fading @ fading.conj().transpose(0, 2, 1) / n
    leak = ((overlap @ tones.conj()) * tones).sum(axis=1).real
    power = (np.abs(gains) ** 2).sum(axis=1, keepdims=True)
    dead = np.abs(own) ** 2 <= LEAST_GAIN * power
    own[dead] = 1
    variances = np.where(dead, 1 / LEAST_GAIN, (noise_var + np.maximum(leak, 0)) / np.abs(own) ** 2)
    variances = variances.astype(y.real.dtype)
    return Estimate((y / own).astype(y.dtype), variances, variances)
