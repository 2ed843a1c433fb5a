"""Wiener interpolation of the MMSE's error variances, for AFDM on long delay spreads.

Over the symbol index the variances ripple. The part with u cycles a frame is the sum along
diagonal u of (HᴴH + λI)⁻¹, which the chirp turns k·u times a frame. So only the few diagonals
for which k·u is near a multiple of N leave much. Knowing which, an interpolator needs a quarter
of the symbols that straight lines need.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.waveform import AnyWaveform
from afdm_blocks.dsp.waveform.base import c1_index

#: The turns a frame that Doppler can undo. The result hardly depends on it.
_DOPPLER = 0.5


def serves(many: int, few: int, n: int) -> bool:
    """Whether to interpolate so from `few` of n symbols, where straight lines would take `many`.

    Below 20 the delay spread is short, and there is little to save.
    """
    return 20 <= few < min(many, n // 3)


def interpolate(waveform: AnyWaveform, measured: Array, shifts: Array, streams: int) -> Array:
    """The variances (frames, streams · n), from those `measured`, (frames, streams · count).

    These are of the symbols ⌊j·n/count⌋ + `shifts`, and count is about the delay spread.
    """
    measured = measured.reshape(len(measured), streams, -1)
    n, (frames, _, count) = waveform.n, measured.shape
    rates, which = np.unique(np.broadcast_to(waveform.c1, frames), return_inverse=True)
    models = (_model(n, c1_index(c1, n), count) for c1 in rates.tolist())
    covariances, inverses = map(np.array, zip(*models, strict=True))
    out = np.empty((frames, streams, n), np.float32)
    logs = np.log(measured.clip(1e-30), dtype=np.float64)
    _predict(logs, shifts, which, covariances, inverses, out)
    return np.exp(out, out=out).reshape(frames, -1)


@lru_cache(maxsize=256)
def _model(n: int, k: float, count: int) -> tuple[Array, Array]:
    """The ripple's covariance, twice over, and the inverse of that among the measured symbols."""
    lags = np.minimum(np.arange(n), n - np.arange(n))
    turns = np.maximum(np.abs((k * lags + n / 2) % n - n / 2) - _DOPPLER, 0)
    # The Doppler phases jump at the frame's ends, so a sum falls only as 1/turns.
    powers = 1 / (1 + (turns / _DOPPLER) ** 2) / (1 + (lags / count) ** 4) + 1e-6
    powers[0] = 1
    covariance, places = fft.fft(powers).real, np.arange(count) * n // count
    inverse = np.linalg.inv(covariance[places[:, None] - places])
    return np.tile(covariance, 2).astype(np.float32), inverse


@kernel
def _predict(
    logs: Array, shifts: Array, which: Array, covariances: Array, inverses: Array, out: Array
) -> None:
    count, n = logs.shape[2], out.shape[2]
    for f in range(len(out)):
        for stream in range(out.shape[1]):
            given, row, inverse = logs[f, stream], out[f, stream], inverses[which[f]]
            mean = 0.0
            for j in range(count):
                mean += given[j] / count
            for i in range(n):
                row[i] = mean
            for j in range(count):
                total = 0.0
                for i in range(count):
                    total += inverse[j, i] * (given[i] - mean)
                start, weight = np.uint64(n - (j * n // count + shifts[f]) % n), np.float32(total)
                for m in range(np.uint64(n)):
                    row[m] += weight * covariances[which[f], start + m]
