"""The DAFT of many frames at once, a frame in each lane. It is several times as fast as SciPy's."""

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import TypeGuard

import numpy as np

from afdm_blocks.checks import Array, rows
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.solver import lanes
from afdm_blocks.dsp.solver.kernels import gather, scatter
from afdm_blocks.dsp.solver.lanes import LANES, load, store
from afdm_blocks.dsp.waveform import AnyWaveform, Waveform, chirp
from afdm_blocks.dsp.waveform.base import chirps_for
from afdm_blocks.dsp.waveform.daft import each_antenna


def modulate(waveform: AnyWaveform, symbols: Array) -> Array:
    """`waveform.modulate`, for a batch (frames, n) or (frames, antennas, n)."""
    if symbols.ndim == 3:
        return _by_antenna(modulate, waveform, symbols)
    if type(waveform).modulate is not AnyWaveform.modulate:
        return waveform.modulate(symbols)
    return waveform.add_prefix_and_chirp(to_samples(waveform, rows("symbols", symbols, waveform.n)))


def demodulate(waveform: AnyWaveform, samples: Array) -> Array:
    """`waveform.demodulate`, for a batch (frames, samples) or (frames, antennas, samples)."""
    if samples.ndim == 3:
        return _by_antenna(demodulate, waveform, samples)
    if type(waveform).demodulate is not AnyWaveform.demodulate:
        return waveform.demodulate(samples)
    return to_symbols(waveform, np.ascontiguousarray(waveform.remove_prefix_and_chirp(samples)))


def _by_antenna(transform: Callable[..., Array], waveform: AnyWaveform, values: Array) -> Array:
    frames, count, length = values.shape
    out = transform(each_antenna(waveform, count), values.reshape(-1, length))
    return out.reshape(frames, count, out.shape[1])


def load_transform() -> None:
    """Compile or load the kernel ahead of the first frame, for a block's `prepare`."""
    to_samples(Waveform(8, 0, 0, 0), np.zeros((1, 8), np.complex64))


def to_samples(waveform: AnyWaveform, symbols: Array) -> Array:
    """`waveform.to_samples`, for rows (frames, n).

    Rows of several antennas' symbols, one antenna after another, give their samples interleaved,
    as the solver takes them.
    """
    if (count := symbols.shape[-1] // waveform.n) > 1:
        each = to_samples(each_antenna(waveform, count), symbols.reshape(-1, waveform.n))
        return _interleaved(each.reshape(len(symbols), count, -1))
    if not _is_fast(waveform, symbols):
        return waveform.checked_to_samples(symbols)
    if isinstance(c2 := waveform.c2, np.ndarray):
        symbols, c2 = symbols * chirps_for(symbols, c2), 0.0
    symbols = np.ascontiguousarray(symbols)
    return _daft(c2, symbols, 1, np.empty_like(symbols))


def to_symbols(waveform: AnyWaveform, samples: Array) -> Array:
    """The inverse of `to_samples`. It may overwrite `samples`, which must be contiguous."""
    if (count := samples.shape[-1] // waveform.n) > 1:
        each = _interleaved(samples.reshape(len(samples), -1, count)).reshape(-1, waveform.n)
        return to_symbols(each_antenna(waveform, count), each).reshape(len(samples), -1)
    if not _is_fast(waveform, samples):
        return waveform.checked_to_symbols(samples)
    if not isinstance(waveform.c2, np.ndarray):
        return _daft(waveform.c2, samples, -1, samples)
    symbols = _daft(0.0, samples, -1, samples)
    symbols *= chirps_for(symbols, -waveform.c2)
    return symbols


@kernel
def _interleaved(values: Array) -> Array:
    """(frames, a, b) with its last two axes swapped and joined. NumPy is slow at a short axis."""
    frames, a, b = values.shape
    out = np.empty((frames, a * b), values.dtype)
    for f in range(frames):
        row, given = out[f], values[f]
        if a < b:
            for i in range(np.uint64(a)):
                for j in range(np.uint64(b)):
                    row[j * np.uint64(a) + i] = given[i, j]
        else:
            for j in range(np.uint64(b)):
                for i in range(np.uint64(a)):
                    row[j * np.uint64(a) + i] = given[i, j]
    return out


def _is_fast(waveform: AnyWaveform, frames: Array) -> TypeGuard[Waveform]:
    is_batch = frames.ndim == 2 and frames.dtype == np.complex64
    return is_batch and type(waveform) is Waveform and waveform.n.bit_count() == 1


def _daft(c2: float, frames: Array, sign: int, out: Array) -> Array:
    n = frames.shape[1]
    _transform(frames, *_tables(n, c2, sign), _scratch(threading.get_ident(), n), out)
    return out


@lru_cache(maxsize=8)
def _tables(n: int, c2: float, sign: int) -> tuple[Array, Array]:
    """Bit reversal; and the factors before the transform, within it and after it."""
    index = np.arange(n)
    ends = [chirp(sign * c2, index**2), np.full(n, n**-0.5)][::sign]
    roots = np.exp(sign * 2j * np.pi / n * index)
    return bit_reversal(n), np.array([ends[0], roots, ends[1]], np.complex64)


def bit_reversal(n: int) -> Array:
    return np.arange(n).reshape([2] * (n.bit_length() - 1)).T.reshape(-1)


@lru_cache(maxsize=4)
def _scratch(thread: int, n: int) -> Array:
    return lanes.empty((2, n), np.complex64)


@kernel
def _transform(frames: Array, reverse: Array, factors: Array, work: Array, out: Array) -> None:
    n, given, x = len(reverse), work[0], work[1]
    for first in range(0, len(frames), LANES):
        gather(frames, first, given)
        for i in range(n):
            store(x, reverse[i], load(given, i) * factors[0, i])
        butterflies(x, factors[1])
        for i in range(n):
            store(x, i, load(x, i) * factors[2, i])
        scatter(x, first, out)


@kernel
def butterflies(x: Array, roots: Array) -> None:
    """The FFT of each lane in place, from bit-reversed order, with those n-th roots of unity."""
    n, size = len(roots), 1
    is_odd_power, quarter = n & 0xAAAAAAAA, roots[n // 4]
    if is_odd_power:
        size = 2
        for i in range(0, n, 2):
            even, odd = load(x, i), load(x, i + 1)
            store(x, i, even + odd)
            store(x, i + 1, even - odd)
    while size < n:  # Four transforms of this size become one.
        for k in range(size):
            turn = k * (n // (4 * size))
            once, twice, thrice = roots[turn], roots[2 * turn], roots[3 * turn]
            for i in range(k, n, 4 * size):
                a, b = load(x, i), load(x, i + size) * twice
                c, d = load(x, i + 2 * size) * once, load(x, i + 3 * size) * thrice
                across = (c - d) * quarter
                store(x, i, (a + b) + (c + d))
                store(x, i + size, (a - b) + across)
                store(x, i + 2 * size, (a + b) - (c + d))
                store(x, i + 3 * size, (a - b) - across)
        size *= 4
