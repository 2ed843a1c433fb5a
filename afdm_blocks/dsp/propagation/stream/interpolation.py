"""Band-limited interpolation: a fixed fractional delay, and samples at arbitrary times."""

import functools

import numba
import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel

#: The interpolator's taps on each side. Its error is below −58 dB over 80 % of the band.
REACH = 10
WIDTH = 2 * REACH
_BETA = 6.2
#: An arbitrary time is rounded to this many steps per sample.
_STEPS = 4096


def kaiser_sinc(fractions: Array, reach: int = REACH, beta: float = _BETA) -> Array:
    """A row of taps, oldest sample first, for each fraction of a sample after a whole time.

    The row for the time k + fraction weighs the samples k + 1 − reach to k + reach.
    """
    times = fractions[:, None] - np.arange(1 - reach, reach + 1)
    window = np.i0(beta * np.sqrt(1 - (times / reach) ** 2)) / np.i0(beta)
    return np.asarray(np.sinc(times) * window, np.float32)


def latency_for(delays: Array) -> int:
    """The fewest whole samples to add to `delays`, so that none needs a future sample.

    >>> latency_for(np.array([0, 3.0])), latency_for(np.array([0, 3.5]))
    (0, 6)
    """
    return int((REACH - np.ceil(delays[delays % 1 != 0])).max(initial=0))


def delayed(stream: Array, count: int, delay: float) -> Array:
    """The last `count` samples of `stream`, delayed by a whole number or by over `REACH` − 1."""
    whole, fraction = divmod(len(stream) - count - delay, 1)
    if not fraction:
        return stream[int(whole) :][:count]
    out = np.empty(count, np.complex64)
    oldest = stream[int(whole) + 1 - REACH :]
    convolve(oldest.view(np.float32), _taps(fraction), out.view(np.float32))
    return out


def resampled(stream: Array, times: Array, origin: int) -> Array:
    """`stream`, which begins at sample `origin`, at those times. It reaches `REACH` past them."""
    out = np.empty(len(times), np.complex64)
    _resample(stream.real.copy(), stream.imag.copy(), times, origin, _table(), out)
    return out


@functools.cache
def _taps(fraction: float) -> Array:
    return np.asarray(kaiser_sinc(np.array([fraction]))[0])


@functools.cache
def _table() -> Array:
    return kaiser_sinc((np.arange(_STEPS) + 0.5) / _STEPS)


@kernel
def convolve(parts: Array, taps: Array, out: Array) -> None:
    """A FIR filter of `WIDTH` real taps, on interleaved I and Q that start with the oldest."""
    for i in range(len(out)):
        early = late = np.float32(0)
        for tap in range(REACH):
            early += taps[tap] * parts[np.uint64(i + 2 * tap)]
            late += taps[REACH + tap] * parts[np.uint64(i + 2 * (REACH + tap))]
        out[i] = early + late


@numba.njit(fastmath={"reassoc", "contract"})  # type: ignore[untyped-decorator]
def weigh(real: Array, imag: Array, oldest: int, table: Array, row: int) -> complex:
    """One output of the FIR filter. The sums may be reordered, so that they vectorize."""
    a = b = np.float32(0)
    for tap in range(table.shape[1]):
        weight, place = table[np.uint64(row), np.uint64(tap)], np.uint64(oldest + tap)
        a += weight * real[place]
        b += weight * imag[place]
    return complex(a, b)


@kernel
def _resample(
    real: Array, imag: Array, times: Array, origin: int, table: Array, out: Array
) -> None:
    for m in range(len(out)):
        whole = np.floor(times[m])
        row = min(int((times[m] - whole) * _STEPS), _STEPS - 1)
        out[m] = weigh(real, imag, int(whole) - origin + 1 - REACH, table, row)
