"""OFDM's usual receiver: divide each subcarrier by its own gain."""

from typing import Any

import numpy as np
from scipy import fft

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, ChannelState, Estimate
from afdm_blocks.dsp.equalizers.linear import with_gain_rows
from afdm_blocks.dsp.jit import inner, kernel
from afdm_blocks.dsp.propagation.paths import Paths, row_powers
from afdm_blocks.dsp.solver.lanes import conj, plus
from afdm_blocks.dsp.solver.path_tones import (
    Rays,
    TapGains,
    rays_of,
    tap_gains,
    tap_room,
)
from afdm_blocks.dsp.solver.split_complex import RUN, no_run, planes, read, write
from afdm_blocks.dsp.solver.system import LEAST_GAIN
from afdm_blocks.dsp.waveform.daft import OFDM, is_daft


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
        paths = with_gain_rows(state.paths, len(y))
        if paths.gains.ndim > 2:
            return _mmse_by_subcarrier(y, paths, state.waveform.n, state.noise_var)
        own, leak, sizes = _diagonal(paths, state.waveform.n, y.dtype)
        return _divided(y, own, leak, sizes, state.noise_var)

    def prepare(self) -> None:
        _diagonal(Paths([[1]], [0], [0]), 8, np.complex64)


def _diagonal(paths: Paths, n: int, dtype: Any) -> tuple[Array, Array, Array]:
    """H[k, k] and the power that the other subcarriers leak into k, at unit power; and the size.

    The taps' means over the frame make the first, and their changes about those the second.
    """
    sizes = np.sqrt(row_powers(paths.gains))[:, None]
    sizes[sizes == 0] = 1
    gains = (np.ascontiguousarray(paths.gains).view(np.float64) * (1 / sizes)).view(np.complex128)
    rays = rays_of(paths.delays, paths.dopplers, n, np.finfo(dtype).dtype)
    first, last = int(rays.tap_delays.min()), int(rays.tap_delays.max())
    taps, sums = tap_room(rays, last - first + 1), np.zeros((2, len(gains), n), dtype)
    work = planes(1, n + rays.bessels.shape[2], rays.bessels.dtype)
    _means_and_covariances(rays, gains, first, taps, work, sums)
    own, leak = fft.fft(sums, overwrite_x=True)
    return own, np.maximum(leak.real, 0), sizes


@kernel
def _means_and_covariances(
    rays: Rays, gains: Array, first: int, taps: TapGains, work: Array, out: Array
) -> None:
    """Add each tap's mean to out[0] by delay, and each pair's covariance to out[1] by lag."""
    values, used, n = taps.values, taps.used, out.shape[2]
    for f in range(len(gains)):
        tap_gains(rays, gains, f, first, taps)
        for s in range(len(used)):
            if used[s]:
                out[0, f, (first + s) % n] += _centre(values, s, n, work)
        for lag in range(len(used)):
            total = no_run(values)
            for s in range(len(used) - lag):
                for j in range(0, n if used[s] and used[s + lag] else 0, RUN):
                    total = plus(total, read(values, s + lag, j), conj(read(values, s, j)))
            # The lag −lag has the conjugate, so it doubles the real part.
            out[1, f, lag % n] += _sum(total, work) * ((2 if lag else 1) / n)


@inner
def _centre(values: Array, s: int, n: int, work: Array) -> complex:
    """Take tap s's mean off it, and time it by the sample that it acts on. Gives the mean."""
    # The sum is taken about the first sample, so that a constant tap comes out exactly.
    start, total = complex(values[s, 0, 0], values[s, 1, 0]), no_run(values)
    for m in range(n, values.shape[2]):
        values[s, 0, m], values[s, 1, m] = start.real, start.imag
    for j in range(0, n, RUN):
        total += read(values, s, j) - start
    mean = start + _sum(total, work) * (1 / n)
    for copy in range(2):
        for j in range(0, n, RUN):
            write(work, 0, copy * n + j, read(values, s, j) - mean)
    for j in range(0, n, RUN):
        write(values, s, j, read(work, 0, s % n + j))
    for m in range(n, values.shape[2]):
        values[s, 0, m] = values[s, 1, m] = 0
    return mean


@inner
def _sum(run: Any, work: Array) -> complex:
    write(work, 0, 0, run)
    total = 0j
    for i in range(RUN):
        total += complex(work[0, 0, i], work[0, 1, i])
    return total


def _mmse_by_subcarrier(y: Array, paths: Paths, n: int, noise_var: float) -> Estimate:
    rx, tx = paths.antennas
    own, leaked, sizes = _diagonal(paths.pairs_as_rows(), n, y.dtype)
    own, leaked = own * sizes, leaked * sizes**2
    h, leak = (np.moveaxis(each.reshape(-1, rx, tx, n), 3, 1) for each in (own, leaked))
    power = (np.abs(paths.gains) ** 2).reshape(len(y), 1, 1, -1).mean(axis=3, keepdims=True)
    noise = noise_var + leak.sum(axis=3, keepdims=True) + LEAST_GAIN * power + 1e-100
    matched = (h / noise).conj().mT
    inverse = np.linalg.inv(matched @ h + np.eye(tx))
    errors = np.einsum("fktt->fkt", inverse).real
    biases = np.maximum(1 - errors, LEAST_GAIN)
    symbols = (inverse @ (matched @ y.reshape(-1, rx, n).mT[..., None]))[..., 0] / biases
    variances = (errors / biases).mT.reshape(len(y), -1).astype(y.real.dtype)
    return Estimate(symbols.mT.reshape(len(y), -1).astype(y.dtype), variances, variances)


def _divided(y: Array, own: Array, leak: Array, sizes: Array, noise_var: float) -> Estimate:
    gains = own.real**2 + own.imag**2
    dead = gains <= LEAST_GAIN
    own[dead], gains[dead] = 1, 1
    # These may pass single precision, where the channel is very weak.
    inverses = 1 / (gains * sizes)
    symbols = y * own.conj()
    symbols *= inverses
    variances = (noise_var / sizes + leak * sizes) * inverses
    symbols[dead], variances[dead] = y[dead], 1 / LEAST_GAIN
    variances = variances.astype(y.real.dtype)
    return Estimate(symbols, variances, variances)
