"""FCDA's metric for the controller: `fcda_metric` in single precision, for N a power of two.

With A = RRᴴ, the inverse G satisfies RᴴG = R⁻¹, which is 0 above the diagonal. So each row of G's
upper half follows from the 2L rows that R's column names, with no forward substitution.

The inverse decays away from its diagonal, the faster the more noise there is. Runs of entries that
have decayed are neither worked out nor transformed.
"""

import threading
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.propagation.paths import Paths, tap_spans
from afdm_blocks.dsp.solver.diagonals import channel_entries
from afdm_blocks.dsp.solver.fourier import bit_reversal
from afdm_blocks.dsp.solver.kernels import gather, scatter
from afdm_blocks.dsp.solver.lanes import LANES, abs2, flush, is_zero, load, minus, scale
from afdm_blocks.dsp.solver.split_complex import RUN, no_run, planes, read, write
from afdm_blocks.dsp.solver.system import SINGLE_RANGE
from afdm_blocks.dsp.tuning import search_cholesky

#: The inverse takes 12·N² bytes.
_MOST_N = 2048
#: What counts as decayed, as a share of the entries beside the diagonal. The least metric is in
#: proportion to the squared Doppler spread, so below one subcarrier this is multiplied by that.
_FLOOR = 1e-3
#: That floor moves the least metric by a few parts in 10⁵, and seldom in 10³. Where the best two
#: candidates are within this ratio, they are worked out again without it.
_CLOSE = 1.005
#: Entries of the channels that are made at once, unless one set of lanes needs more.
_ENTRIES = 2**18


class _Work(NamedTuple):
    inverse: Array  # planes (n, over 1.5 n): column n + j repeats column j
    spectra: Array  # planes (n, RUN)
    roots: Array  # (n,): exp(j2πm/N)
    bins: Array  # (n/2, n): where lag u + 1 has its term of k + 1, in the flattened spectra
    rows: Array  # (n,): those that a column of R names
    weights: Array  # (n,): its entries there
    quiet: Array  # (n/RUN,): for how many rows each run has been below the floor
    wraps: Array  # (n/RUN,): whether it is above the floor in the border's rows


class _Frame(NamedTuple):
    """A frame's system, scaled to about 1, and the metric that it adds to with weight `share`."""

    gains: Array
    delays: Array
    dopplers: Array
    size: float  # The gains are still to be multiplied by this.
    regularizer: float
    floor: float
    share: float
    metric: Array


def fast_metrics(n: int, draws: Sequence[Paths], noise_var: float) -> list[Array | None]:
    """`fcda_metric` of each realization, or None for one outside these kernels' range.

    Realizations of one delay spread share a factorization's lanes. None has any effect on another.
    """
    metrics: list[Array | None] = [None] * len(draws)
    if n & (n - 1) or n > _MOST_N or any(each.gains.ndim > 2 for each in draws):
        return metrics
    by_shape: dict[tuple[int, int], list[_Frame]] = defaultdict(list)
    low, high = SINGLE_RANGE
    for place, paths in enumerate(draws):
        spread = _spread(paths.delays.tobytes())
        rows = paths.gains.reshape(-1, len(paths))
        power = float(np.vdot(rows, rows).real) / len(rows)
        if not spread:  # With one delay, c1 has no effect.
            metrics[place] = np.zeros(n)
        elif search_cholesky.fits(n, spread) and 1e-30 < low * power <= noise_var <= high * power:
            metrics[place] = metric = np.zeros(n)
            total = power + noise_var
            # A mean over frames could be close where no frame is, so it gets no floor.
            ends = _FLOOR * (len(rows) == 1), 1 / (n * len(rows) * total**2), metric
            rest = (paths.delays, paths.dopplers, total**-0.5, noise_var / total, *ends)
            by_shape[spread, len(paths)] += [_Frame(gains, *rest) for gains in rows]
    for (spread, _), frames in by_shape.items():
        step = LANES * max(1, _ENTRIES // (LANES * n * (spread + 1)))
        for first in range(0, len(frames), step):
            _add_metrics(n, spread, frames[first : first + step])
    return metrics


def _add_metrics(n: int, spread: int, frames: Sequence[_Frame]) -> None:
    gains, delays, dopplers, sizes, regularizers, floors, shares = map(
        np.array, zip(*(frame[:-1] for frame in frames), strict=True)
    )
    gains *= sizes[:, None]
    # A common delay does not change the metric.
    rest = np.zeros(len(frames)), tap_spans(delays)[0], (spread + 1, n), np.complex64
    entries = channel_entries(gains, delays, dopplers, *rest)
    used = np.union1d(0, np.flatnonzero(entries.view(np.uint64).max(axis=(0, 2))))
    shape = (n, 2 * spread + 1)
    matrix, factor, one = search_cholesky.scratch((spread + 1, n), shape, (1,), frames=LANES)
    factors = np.empty((min(LANES, len(frames)), *shape), np.complex64)
    floors *= np.minimum(np.ptp(dopplers, axis=1), 1)
    work, metrics = _work(threading.get_ident(), n), np.empty((len(frames), n))
    regularizers = regularizers.astype(np.complex64)[:, None]
    for first in range(0, len(frames), LANES):
        some, own = slice(first, first + LANES), factors[: len(frames) - first]
        _factorize(used, entries[some], regularizers[some], matrix, factor, one, own)
        _metrics(own, floors[some], work, metrics[some])
        least = metrics[some].min(axis=1, keepdims=True)
        is_close = ((least < metrics[some]) & (metrics[some] < _CLOSE * least)).any(axis=1)
        for f in np.flatnonzero(is_close & (floors[some] > 0)):
            _metrics(own[f : f + 1], np.zeros(1), work, metrics[some][f : f + 1])
    for frame, metric in zip(frames, metrics * shares[:, None], strict=True):
        frame.metric[:] += metric


@lru_cache(maxsize=64)
def _spread(delays: bytes) -> int:
    first, last = tap_spans(np.frombuffer(delays))
    return int(last - first)


@lru_cache(maxsize=4)
def _work(thread: int, n: int) -> _Work:
    index, lags = np.arange(n), np.arange(n // 2)[:, None]
    bins = np.take(bit_reversal(n), (lags + 1) * (index + 1) % n) * 2 * RUN + lags % RUN
    roots = np.exp(2j * np.pi / n * index).astype(np.complex64)
    # An odd count of cache lines in a row keeps a column out of one set of the cache.
    matrices = planes(n, n + n // 2 + 8), planes(n, RUN)
    column = np.empty(n, np.uint64), np.empty(n, np.complex64)
    runs = np.empty(n // RUN, np.int64), np.empty(n // RUN, bool)
    return _Work(*matrices, roots, bins.astype(np.uint32), *column, *runs)


@kernel
def _factorize(
    delays: Array,
    entries: Array,
    regularizers: Array,
    matrix: Array,
    factor: Array,
    regularizer: Array,
    out: Array,
) -> None:
    """The factor of each frame, worked out with a frame in each lane of the three lane arrays."""
    gather(regularizers, 0, regularizer)
    gather(entries.reshape(len(out), -1), 0, matrix.reshape(-1))
    search_cholesky.factorize(delays, matrix.T, load(regularizer, 0), factor)
    scatter(factor.reshape(-1), 0, out.reshape(len(out), -1))


@kernel
def _invert(factor: Array, share: float, work: _Work) -> float:
    """Fill the inverse above its diagonal. Gives the floor: a `share` of the nearest entries."""
    inverse, (rows, weights, quiet, wraps) = work.inverse, work[4:]
    n, spread = len(factor), factor.shape[1] // 2
    edge, largest = n - spread, 0.0
    for slot in range(1, spread + 1):
        largest = max(largest, abs(factor[n // 2, slot].real) + abs(factor[n // 2, slot].imag))
    floor = share * largest * factor[n // 2, 0].real ** 3
    least = np.float32(0.1 * share * largest)
    enough = max(spread - RUN, 0) + 4  # So many rows of a run hold over `spread` lags.
    for run in range(len(quiet)):
        for k in range(edge, n):
            write(inverse, k, run * RUN, no_run(inverse))
        quiet[run], wraps[run] = 0, run >= edge // RUN
    for i in range(n - 1, -1, -1):
        row, column, count = np.uint64(i), factor[i], np.uint64(0)
        in_band, root = count, column[0].real
        for slot in range(1, 2 * spread + 1):
            entry = column[np.uint64(slot)]
            if abs(entry.real) + abs(entry.imag) > least:
                rows[count] = i + slot if slot <= spread else edge + slot - spread - 1
                weights[count] = entry.conjugate()
                count += np.uint64(1)
                in_band = count if slot <= spread else in_band
        reaches_border = False
        # The first run begins left of the diagonal, where it leaves values that nothing uses.
        for run in range((i + 1) // RUN, n // RUN):
            j, total = run * RUN, no_run(inverse)
            terms = count if wraps[run] or j <= i + spread else in_band
            if quiet[run] < enough or terms > in_band:
                for term in range(terms):
                    total = minus(total, read(inverse, rows[term], j), weights[term])
                total, reaches_border = scale(total, root), reaches_border or j + RUN > edge
                quiet[run] = quiet[run] + 1 if j > i and is_zero(flush(total, floor)) else 0
            write(inverse, i, j, total)
        diagonal = root
        for term in range(count):
            k, weight = rows[term], weights[term]
            diagonal -= weight.real * inverse[row, 0, k] + weight.imag * inverse[row, 1, k]
        inverse[row, 0, row], inverse[row, 1, row] = diagonal * root, 0
        for k in range(row + np.uint64(1), np.uint64(min(i + spread, edge))):
            inverse[k, 0, row], inverse[k, 1, row] = inverse[row, 0, k], -inverse[row, 1, k]
        for k in range(np.uint64(max(i + 1, edge)), np.uint64(n if reaches_border else 0)):
            re, im = inverse[row, 0, k], inverse[row, 1, k]
            inverse[k, 0, row], inverse[k, 1, row] = re, -im
            wraps[row // np.uint64(RUN)] |= abs(re) + abs(im) > floor
    return float(floor)


@kernel
def _has_decayed(inverse: Array, lag: int, floor: float) -> bool:
    """Complete `RUN` diagonals from `lag` on, where they wrap round, and hold them to the floor."""
    n = len(inverse)
    for row in range(n - lag - RUN + 1, n):
        m, stop = np.uint64(row), row + lag + RUN - n
        for j in range(np.uint64(max(stop - RUN, 0)), np.uint64(stop)):
            column = np.uint64(n) + j
            inverse[m, 0, column], inverse[m, 1, column] = inverse[j, 0, m], -inverse[j, 1, m]
    for i in range(n):  # noqa: SIM110 (A kernel takes no generator.)
        if not is_zero(flush(read(inverse, i, i + lag), floor)):
            return False
    return True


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
def _metrics(factors: Array, floors: Array, work: _Work, out: Array) -> None:
    """The metric of each frame, in its row of `out`."""
    inverse, spectra, roots, bins = work[:4]
    n, flat, spread = out.shape[1], spectra.reshape(-1), factors.shape[2] // 2
    for f in range(len(out)):
        floor, decayed = _invert(factors[f], floors[f], work), 0
        for k in range(n):
            out[f, k] = 0
        for first in range(0, n // 2, RUN):
            decayed = decayed + RUN if _has_decayed(inverse, first + 1, floor) else 0
            if decayed >= spread:
                break
            _powers(inverse, first + 1, roots, spectra)
            for u in range(first, first + RUN, 4):
                a, b, c, d = bins[u], bins[u + 1], bins[u + 2], bins[u + 3]
                # Diagonals u and N − u are conjugates, so each counts twice, except N/2.
                last = np.float32(0.5 if u + 4 == n // 2 else 1)
                for k in range(n):
                    out[f, k] += 2 * (flat[a[k]] + flat[b[k]] + flat[c[k]] + last * flat[d[k]])
