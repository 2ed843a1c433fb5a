"""OFDM's usual receiver: divide each subcarrier by its own gain."""

from typing import ClassVar

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, ChannelState, Estimate
from afdm_blocks.dsp.equalizers.linear import Detector
from afdm_blocks.dsp.propagation.paths import rotations
from afdm_blocks.dsp.solver.diagonals import channel_diagonals
from afdm_blocks.dsp.solver.system import LEAST_GAIN, System
from afdm_blocks.dsp.waveform import AnyWaveform
from afdm_blocks.dsp.waveform.daft import OFDM, is_daft


class OneTap(AnyEqualizer):
    """y[k]/H[k, k]. Its variance counts the noise and all that other subcarriers leak in."""

    name = "one-tap"
    dense = False
    predictable = True
    waveforms = (OFDM.name,)

    #: Its entries are made as for zero forcing: unpruned, and in double precision.
    _detector: ClassVar[Detector] = "zf"

    def __call__(self, y: Array, state: ChannelState) -> Estimate:
        _check(state.waveform)
        channel, gains = channel_diagonals(state.waveform, state.paths), state.paths.gains
        delays = np.array([channel.offsets[terms[0]] for terms in channel.groups])
        fading = [
            gains[:, channel.paths[terms]] @ np.roll(channel.shapes[terms], -delay, axis=1)
            for terms, delay in zip(channel.groups, delays, strict=True)
        ]
        return _divided(y, delays, np.stack(fading, axis=1), gains, state.noise_var)

    def _of_entries(
        self, y: Array, waveform: AnyWaveform, system: System, moved: Array
    ) -> Estimate:
        """For frames with `channel_entries` of their own, whose rows were `moved` up."""
        _check(waveform)
        entries, delays = system.model.shapes, system.model.offsets
        fading = np.stack([np.roll(entries[:, s], -s, axis=1) for s in delays], axis=1)
        fading *= system.gains[..., None]
        return _divided(y, delays, fading, system.gains, system.noise_var, moved)


def _check(waveform: AnyWaveform) -> None:
    if not is_daft(waveform) or waveform.c1 != 0:
        raise ValueError("one-tap equalizes OFDM only, which has c1 = 0")


def _divided(
    y: Array,
    delays: Array,
    fading: Array,
    gains: Array,
    noise_var: float,
    later: Array | None = None,
) -> Estimate:
    """`fading` is (frames, delays, n): each delay's gain, timed by the sample that it acts on.

    A frame's `delays` may all be `later` by a number of its own.
    """
    n = y.shape[1]
    tones = rotations(delays / n, 0, n)
    steady = fading.mean(axis=2)
    own = steady @ tones
    if later is not None:
        own *= rotations(later / n, 0, n)
    fading -= steady[..., None]
    overlap = fading @ fading.conj().transpose(0, 2, 1) / n
    leak = ((overlap @ tones.conj()) * tones).sum(axis=1).real
    power = (np.abs(gains) ** 2).sum(axis=1, keepdims=True)
    dead = np.abs(own) ** 2 <= LEAST_GAIN * power
    own[dead] = 1
    variances = np.where(dead, 1 / LEAST_GAIN, (noise_var + np.maximum(leak, 0)) / np.abs(own) ** 2)
    variances = variances.astype(y.real.dtype)
    return Estimate((y / own).astype(y.dtype), variances, variances)
