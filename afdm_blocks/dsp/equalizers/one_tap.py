"""OFDM's usual receiver: divide each subcarrier by its own gain."""

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, ChannelState, Estimate, gathered
from afdm_blocks.dsp.equalizers.grouping import Group, groups
from afdm_blocks.dsp.propagation.paths import rotations
from afdm_blocks.dsp.solver.system import LEAST_GAIN
from afdm_blocks.dsp.waveform.daft import OFDM, is_daft, shared_part


class OneTap(AnyEqualizer):
    """y[k]/H[k, k]. Its variance counts the noise and all that other subcarriers leak in.

    With antennas it is the MMSE on each subcarrier, which takes that leakage for more noise.
    """

    name = "one-tap"
    dense = False
    predictable = True
    per_frame_tags = True
    waveforms = (OFDM.name,)

    def __call__(self, y: Array, state: ChannelState) -> Estimate:
        if not is_daft(state.waveform) or np.any(state.waveform.c1):
            raise ValueError("one-tap equalizes OFDM only, which has c1 = 0")
        if state.paths.gains.ndim > 2:
            return _mmse_by_subcarrier(y, state)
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


def _diagonal(group: Group) -> tuple[Array, Array]:
    """H[k, k], and the power that the other subcarriers leak into k."""
    n = group.system.model.n
    delays, fading = _tap_gains(group)
    tones = rotations(delays / n, 0, n)
    steady = fading.mean(axis=2)
    own = steady @ tones
    if group.first_taps is not None:
        own *= rotations(group.first_taps / n, 0, n)
    fading -= steady[..., None]
    overlap = fading @ fading.conj().transpose(0, 2, 1) / n
    return own, np.maximum(((overlap @ tones.conj()) * tones).sum(axis=1).real, 0)


def _mmse_by_subcarrier(y: Array, state: ChannelState) -> Estimate:
    (rx, tx), n = state.paths.antennas, state.waveform.n
    pairs = ChannelState(
        waveform=shared_part(state.waveform),
        paths=state.paths.pairs_as_rows(),
        noise_var=state.noise_var,
        constellation=state.constellation,
    )
    own, leaked = np.empty((len(y) * rx * tx, n), np.complex128), np.empty((len(y) * rx * tx, n))
    for group in groups(pairs, "zf", y.dtype):
        own[group.rows], leaked[group.rows] = _diagonal(group)
    h, leak = (np.moveaxis(each.reshape(-1, rx, tx, n), 3, 1) for each in (own, leaked))
    power = (np.abs(state.paths.gains) ** 2).reshape(len(y), 1, 1, -1).mean(axis=3, keepdims=True)
    noise = state.noise_var + leak.sum(axis=3, keepdims=True) + LEAST_GAIN * power + 1e-100
    matched = (h / noise).conj().mT
    inverse = np.linalg.inv(matched @ h + np.eye(tx))
    errors = np.einsum("fktt->fkt", inverse).real
    biases = np.maximum(1 - errors, LEAST_GAIN)
    symbols = (inverse @ (matched @ y.reshape(-1, rx, n).mT[..., None]))[..., 0] / biases
    variances = (errors / biases).mT.reshape(len(y), -1).astype(y.real.dtype)
    return Estimate(symbols.mT.reshape(len(y), -1).astype(y.dtype), variances, variances)


def _divided(y: Array, group: Group) -> Estimate:
    (own, leak), gains, noise_var = _diagonal(group), group.system.gains, group.system.noise_var
    power = (np.abs(gains) ** 2).sum(axis=1, keepdims=True)
    dead = np.abs(own) ** 2 <= LEAST_GAIN * power
    own[dead] = 1
    variances = np.where(dead, 1 / LEAST_GAIN, (noise_var + leak) / np.abs(own) ** 2)
    variances = variances.astype(y.real.dtype)
    return Estimate((y / own).astype(y.dtype), variances, variances)
