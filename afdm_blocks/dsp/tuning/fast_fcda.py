"""FCDA's metric for the controller: `fcda_metric` in single precision, for N a power of two.

With A = RRᴴ, the inverse G satisfies RᴴG = R⁻¹, which is 0 above the diagonal. So each row of G's
upper half follows from the 2L rows that R's column names, with no forward substitution.
"""

import threading
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.propagation.paths import Paths, Taps, grid_taps
from afdm_blocks.dsp.solver.lanes import abs2, load, scale
from afdm_blocks.dsp.solver.system import SINGLE_RANGE
from afdm_blocks.dsp.tuning import search_cholesky
from afdm_blocks.dsp.tuning.search_cholesky import LANES
from afdm_blocks.dsp.tuning.split_complex import RUN, planes, read, write

#: The inverse takes 12·N² bytes.
_MOST_N = 2048


class _Work(NamedTuple):
    inverse: Array  # planes (n, over 1.5 n): column n + j repeats column j
    spectra: Array  # planes (n, RUN)
    roots: Array  # (n,): exp(j2πm/N)
    bins: Array  # (n/2, n): where lag u + 1 has its term of k + 1, in the flattened spectra


class _Frame(NamedTuple):
    """A frame's system, scaled to about 1, and the metric that it adds to with weight `share`."""

    taps: Taps
    gains: Array
    dopplers: Array
    regularizer: float
    share: float
    metric: Array


def fast_metrics(n: int, draws: Sequence[Paths], noise_var: float) -> list[Array | None]:
    """`fcda_metric` of each realization, or None for one outside these kernels' range.

    Realizations of one delay spread share a factorization's lanes. None has any effect on another.
    """
    metrics: list[Array | None] = [None] * len(draws)
    if n & (n - 1) or n > _MOST_N or any(each.gains.ndim > 2 for each in draws):
        return metrics
    by_spread: dict[int, list[_Frame]] = defaultdict(list)
    low, high = SINGLE_RANGE
    for place, paths in enumerate(draws):
        taps, spread = _taps(paths.delays.tobytes())
        rows = paths.gains.reshape(-1, len(paths))
        power = float(np.vdot(rows, rows).real) / len(rows)
        if not spread:  # With one delay, c1 has no effect.
            metrics[place] = np.zeros(n)
        elif search_cholesky.fits(n, spread) and 1e-30 < low * power <= noise_var <= high * power:
            metrics[place] = metric = np.zeros(n)
            total = power + noise_var
            rest = (paths.dopplers, noise_var / total, 1 / (n * len(rows) * total**2), metric)
            by_spread[spread] += [_Frame(taps, gains, *rest) for gains in rows * total**-0.5]
    for spread, frames in by_spread.items():
        for first in range(0, len(frames), LANES):
            _add_metrics(n, spread, frames[first : first + LANES])
    return metrics


def _add_metrics(n: int, spread: int, frames: Sequence[_Frame]) -> None:
    matrix, factor = search_cholesky.scratch((n, spread + 1), (n, 2 * spread + 1))
    regularizers, used = np.ones(LANES, np.float32), np.zeros(spread + 1, bool)
    matrix.view(np.float32).fill(0)
    for lane, frame in enumerate(frames):
        _channel(frame.taps, frame.gains, frame.dopplers, lane, matrix)
        regularizers[lane], used[frame.taps.delays] = frame.regularizer, True
    _factorize(np.flatnonzero(used), matrix, regularizers, factor)
    work = _work(threading.get_ident(), n)
    for lane, frame in enumerate(frames):
        _add_metric(factor, lane, work, frame.share, frame.metric)


@lru_cache(maxsize=64)
def _taps(delays: bytes) -> tuple[Taps, int]:
    """The taps from delay 0 on, and their spread. A common delay does not change the metric."""
    taps = grid_taps(np.frombuffer(delays))
    return taps._replace(delays=taps.delays - taps.delays.min()), int(np.ptp(taps.delays))


@lru_cache(maxsize=2)
def _work(thread: int, n: int) -> _Work:
    index, lags = np.arange(n), np.arange(n // 2)[:, None]
    bits = n.bit_length() - 1
    reverse = sum((index >> bit & 1) << (bits - 1 - bit) for bit in range(bits))
    bins = np.take(reverse, (lags + 1) * (index + 1) % n) * 2 * RUN + lags % RUN
    roots = np.exp(2j * np.pi / n * index).astype(np.complex64)
    # An odd count of cache lines in a row keeps a column out of one set of the cache.
    return _Work(planes(n, n + n // 2 + 8), planes(n, RUN), roots, bins.astype(np.uint32))


@kernel
def _channel(taps: Taps, gains: Array, dopplers: Array, lane: int, out: Array) -> None:
    """Put one frame's diagonals in a lane."""
    (paths, delays, weights), n = taps, len(out)
    tone, sums = np.empty(n, np.complex128), np.zeros((out.shape[1], n), np.complex128)
    for t in range(len(paths)):
        if t == 0 or paths[t] != paths[t - 1]:
            tone[0], done = gains[paths[t]], 1
            while done < n:
                step, later = np.exp(-2j * np.pi * dopplers[paths[t]] * done / n), tone[done:]
                for r in range(done):
                    later[r] = tone[r] * step
                done *= 2
        diagonal, weight = sums[delays[t]].view(np.float64), weights[t]
        for r, part in enumerate(tone.view(np.float64)):
            diagonal[r] += weight * part
    for r in range(n):
        for s in range(out.shape[1]):
            out[r, s].re[lane], out[r, s].im[lane] = sums[s, r].real, sums[s, r].imag


@kernel
def _factorize(delays: Array, matrix: Array, regularizers: Array, factor: Array) -> None:
    for lane in range(LANES):
        factor[0, 0].re[lane], factor[0, 0].im[lane] = regularizers[lane], 0
    search_cholesky.factorize(delays, matrix, load(factor, (0, 0)), factor)


@kernel
def _invert(factor: Array, lane: int, inverse: Array) -> None:
    """Fill each row of the inverse from its diagonal to N/2 entries past it."""
    n, spread = len(factor), factor.shape[1] // 2
    edge = n - spread
    rows, weights = np.empty(2 * spread, np.uint64), np.empty(2 * spread, np.complex64)
    for i in range(n - 1, -1, -1):
        root, count = factor[i, 0].re[lane], 0
        for slot in range(2 * spread, 0, -1):
            entry = complex(factor[i, slot].re[lane], -factor[i, slot].im[lane])
            if entry != 0:
                rows[count] = i + slot if slot <= spread else edge + slot - spread - 1
                weights[count] = entry
                count += 1
        # The first run begins left of the diagonal, where it leaves values that nothing uses.
        for j in range((i + 1) // RUN * RUN, n, RUN):
            total = scale(read(inverse, i, j), 0)
            for term in range(count):
                total -= read(inverse, rows[term], j) * weights[term]
            write(inverse, i, j, scale(total, root))
        diagonal = root
        for term in range(count):
            k = rows[term]
            diagonal -= (
                weights[term].real * inverse[i, 0, k] + weights[term].imag * inverse[i, 1, k]
            )
        inverse[i, 0, i], inverse[i, 1, i] = diagonal * root, 0
        for k in range(i + 1, min(i + spread, edge)):
            inverse[k, 0, i], inverse[k, 1, i] = inverse[i, 0, k], -inverse[i, 1, k]
        for k in range(max(i + 1, edge), n):
            inverse[k, 0, i], inverse[k, 1, i] = inverse[i, 0, k], -inverse[i, 1, k]
    for i in range(np.uint64(n // 2), np.uint64(n)):
        wrapped_re, wrapped_im = inverse[i, 0, n:], inverse[i, 1, n:]
        for j in range(np.uint64(i - n // 2 + 1)):
            wrapped_re[j], wrapped_im[j] = inverse[j, 0, i], -inverse[j, 1, i]


@kernel
def _powers(inverse: Array, lag: int, roots: Array, out: Array) -> None:
    """The power spectra of `RUN` diagonals from `lag` on, with their bins' bits reversed."""
    n = len(out)
    half = n // 2
    for m in range(half):
        a, b = read(inverse, m, m + lag), read(inverse, m + half, m + half + lag)
        write(out, m, 0, a + b)
        write(out, m + half, 0, (a - b) * roots[m])
    while half > 2:
        half //= 2
        step = n // (2 * half)
        for first in range(0, n, 2 * half):
            for m in range(half):
                a, b = read(out, first + m, 0), read(out, first + m + half, 0)
                write(out, first + m, 0, a + b)
                write(out, first + m + half, 0, (a - b) * roots[np.uint64(m * step)])
    for m in range(0, n, 2):
        a, b = read(out, m, 0), read(out, m + 1, 0)
        write(out, m, 0, abs2(a + b))
        write(out, m + 1, 0, abs2(a - b))


@kernel
def _add_metric(factor: Array, lane: int, work: _Work, share: float, metric: Array) -> None:
    inverse, spectra, roots, bins = work
    n, flat = len(metric), spectra.reshape(-1)
    _invert(factor, lane, inverse)
    for first in range(0, n // 2, RUN):
        _powers(inverse, first + 1, roots, spectra)
        for u in range(first, first + RUN, 4):
            a, b, c, d = bins[u], bins[u + 1], bins[u + 2], bins[u + 3]
            # Diagonals u and N − u are conjugates, so each counts twice, except N/2.
            last = np.float32(0.5 if u + 4 == n // 2 else 1)
            for k in range(n):
                metric[k] += 2 * share * (flat[a[k]] + flat[b[k]] + flat[c[k]] + last * flat[d[k]])
