"""Kernels of orthogonal matching pursuit with paths off the grid, in the terms of a `Basis`.

For a frame with z = ΦᴴWy and Γ = ΦᴴWΦ, it adds the path on a grid that best explains what is left.
Then it moves all Dopplers and fractional delays by Gauss-Newton steps, with the gains projected
out. It stops once a new path explains too little. Gains have a Gaussian prior, which keeps two
close paths from cancelling each other with huge gains.
"""

from typing import NamedTuple

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.estimators.basis import STEPS, Table
from afdm_blocks.dsp.jit import kernel

#: The grid takes every so many rows of a table: a quarter of a sample, and an eighth of a spacing.
_DELAY_STRIDE, _DOPPLER_STRIDE = STEPS // 4, STEPS // 8
#: The most Gauss-Newton steps after each new path.
_MOST_STEPS = 6
#: They end once one would explain less than this, in units of the noise.
_SETTLED = 0.05
#: The longest step, in samples or spacings.
_LONGEST_STEP = 0.5


class Found(NamedTuple):
    """The `gains` (frames, paths), and their `places` (frames, 2, paths): delays, then Dopplers.

    `counts` has each frame's number of paths.
    """

    gains: Array
    places: Array
    counts: Array


class _Work(NamedTuple):
    """A vector is a path's response (kind 0), or its derivative by Doppler (1) or by delay (2).

    Vector kind·paths + p is `by_tap[v]` ⊗ `by_function[v]`, with no taps outside `spans[v]`.
    """

    by_tap: Array
    by_function: Array
    spans: Array
    products: Array  # (vectors, 2·coefficients): Γ times each vector, with its parts interleaved
    system: Array  # (vectors + 1, vectors + 1): the vectors' Gram matrix, and z in the last row
    normal: Array  # The normal equations of a step, in the same form
    gains: Array
    step: Array


@kernel
def pursue(
    grams: Array,
    matched: Array,
    delays: Table,
    dopplers: Table,
    thresholds: Array,
    ridge: float,
    out: Found,
) -> None:
    """Find the paths of each frame.

    Args:
        grams: Γᵀ, complex128, for each frame or one for all.
        matched: z, complex128 (frames, coefficients).
        thresholds: For each frame, the least that a path must explain.
        ridge: The inverse of a gain's prior variance.
    """
    most, size = out.gains.shape[1], matched.shape[1]
    vectors, taps, functions = 3 * most, delays.rows.shape[1], dopplers.rows.shape[1]
    work = _Work(
        np.empty((vectors, taps)),
        np.empty((vectors, functions)),
        np.empty((vectors, 2), np.int64),
        np.empty((vectors, 2 * size)),
        np.empty((vectors + 1, vectors + 1), np.complex128),
        np.empty((vectors + 1, vectors + 1), np.complex128),
        np.empty(most, np.complex128),
        np.empty(vectors + 1, np.complex128),
    )
    places, tried, left = np.empty((2, most)), np.empty((2, most)), np.empty(size, np.complex128)
    stride = 1 if dopplers.step == 1 else _DOPPLER_STRIDE
    grid = Table(dopplers.first, stride * dopplers.step, dopplers.rows[::stride].copy())
    norms = np.empty((taps, len(grid.rows)))
    for f in range(len(matched)):
        gram, z, explained = grams[min(f, len(grams) - 1)], matched[f], 0.0
        if f < len(grams):
            _norms(gram, grid, norms)
        for i in range(size):
            left[i] = z[i]
        for count in range(1, most + 1):
            places[0, count - 1], places[1, count - 1] = _best(left, norms, ridge, delays, grid)
            now = _refine(gram, z, delays, dopplers, ridge, count, places, tried, work)
            if count > 1 and now - explained < thresholds[f]:
                break
            explained, out.counts[f] = now, count
            for i in range(size):
                left[i] = z[i]
            for p in range(most):  # The places past the last path repeat it, with no gain.
                out.gains[f, p] = work.gains[p] if p < count else 0
                for kind in range(2):
                    out.places[f, kind, p] = places[kind, min(p, count - 1)]
            for p in range(count):
                for i in range(size):
                    product = complex(work.products[p, 2 * i], work.products[p, 2 * i + 1])
                    left[i] -= work.gains[p] * product


@kernel
def _norms(gram: Array, dopplers: Table, out: Array) -> None:
    """The energy of the response at each whole tap and each Doppler of the grid."""
    functions = dopplers.rows.shape[1]
    for t in range(out.shape[0]):
        block = gram[t * functions :, t * functions :]
        for g in range(out.shape[1]):
            row, total = dopplers.rows[g], 0.0
            for a in range(functions):
                part = 0.0
                for b in range(functions):
                    part += block[a, b].real * row[b]
                total += part * row[a]
            out[t, g] = total


@kernel
def _best(
    left: Array, norms: Array, ridge: float, delays: Table, dopplers: Table
) -> tuple[float, float]:
    """The delay and the Doppler on the grid that explain the most of what is `left`."""
    taps, functions = delays.rows.shape[1], dopplers.rows.shape[1]
    by_tap, best, found = np.empty(taps, np.complex128), -1.0, (0, 0)
    for g in range(norms.shape[1]):
        row = dopplers.rows[g]
        for t in range(taps):
            re = im = 0.0
            for b in range(functions):
                re += row[b] * left[t * functions + b].real
                im += row[b] * left[t * functions + b].imag
            by_tap[t] = complex(re, im)
        is_whole = delays.step == 1
        for d in range(0, len(delays.rows), 1 if is_whole else _DELAY_STRIDE):
            re, im, norm = 0.0, 0.0, ridge
            for t in range(d if is_whole else 0, d + 1 if is_whole else taps):
                weight = delays.rows[d, t]
                re, im = re + weight * by_tap[t].real, im + weight * by_tap[t].imag
                norm += weight * weight * norms[t, g]
            if re * re + im * im > best * norm:
                best, found = (re * re + im * im) / norm, (d, g)
    return delays.first + found[0] * delays.step, dopplers.first + found[1] * dopplers.step


@kernel
def _refine(
    gram: Array,
    z: Array,
    delays: Table,
    dopplers: Table,
    ridge: float,
    count: int,
    places: Array,
    tried: Array,
    work: _Work,
) -> float:
    """Move the first `count` `places`, and give what they explain. `work` keeps their gains."""
    explained = _fit(gram, z, delays, dopplers, ridge, count, places, work)
    kinds, share, is_current = 1 if delays.step == 1 else 2, 1.0, True
    for _ in range(_MOST_STEPS):
        if is_current and _step(count, kinds, places, delays, dopplers, work) < _SETTLED:
            break
        for p in range(count):
            move = share * work.step[count + p].real if kinds == 2 else 0.0
            tried[0, p] = _moved(delays, places[0, p], move)
            tried[1, p] = _moved(dopplers, places[1, p], share * work.step[p].real)
        now = _fit(gram, z, delays, dopplers, ridge, count, tried, work)
        is_current = now > explained
        share = 1.0 if is_current else share / 3
        if is_current:
            gained, explained = now - explained, now
            for p in range(count):
                places[0, p], places[1, p] = tried[0, p], tried[1, p]
            if gained < _SETTLED:
                break
    return explained if is_current else _fit(gram, z, delays, dopplers, ridge, count, places, work)


@kernel
def _moved(table: Table, place: float, step: float) -> float:
    if table.step == 1:
        return place
    place += min(max(step, -_LONGEST_STEP), _LONGEST_STEP)
    return min(max(place, table.first), table.first + (len(table.rows) - 1) * table.step)


@kernel
def _look_up(table: Table, place: float, weights: Array, slopes: Array) -> None:
    position = (place - table.first) / table.step
    below = max(min(int(position), len(table.rows) - 2), 0)
    low, high = table.rows[below], table.rows[min(below + 1, len(table.rows) - 1)]
    for i in range(len(weights)):
        weights[i] = low[i] + (position - below) * (high[i] - low[i])
        slopes[i] = (high[i] - low[i]) / table.step


@kernel
def _fit(
    gram: Array,
    z: Array,
    delays: Table,
    dopplers: Table,
    ridge: float,
    count: int,
    places: Array,
    work: _Work,
) -> float:
    """Find the gains at these `places`, and give what they explain.

    It leaves in `work.system` the derivatives' Gram matrix with the responses projected out.
    """
    by_tap, by_function, spans, products, system = work[:5]
    taps, functions = by_tap.shape[1], by_function.shape[1]
    total, rows = count * (2 if delays.step == 1 else 3), gram.view(np.float64)
    for p in range(count):
        _look_up(delays, places[0, p], by_tap[p], by_tap[2 * count + p])
        _look_up(dopplers, places[1, p], by_function[p], by_function[count + p])
        for t in range(taps):
            by_tap[count + p, t] = by_tap[p, t]
        for b in range(functions):
            by_function[2 * count + p, b] = by_function[p, b]
    for v in range(total):
        first, stop, product = 0, taps, products[v]
        while first < stop - 1 and not by_tap[v, first]:
            first += 1
        while first < stop - 1 and not by_tap[v, stop - 1]:
            stop -= 1
        spans[v, 0], spans[v, 1] = first, stop
        product[:] = 0
        re = im = 0.0
        for t in range(first, stop):
            for b in range(functions):
                weight, row = by_tap[v, t] * by_function[v, b], rows[t * functions + b]
                re, im = (
                    re + weight * z[t * functions + b].real,
                    im + weight * z[t * functions + b].imag,
                )
                for i in range(len(product)):
                    product[i] += weight * row[i]
        system[total, v] = complex(re, -im)
        for u in range(v + 1):
            re = im = 0.0
            for t in range(spans[u, 0], spans[u, 1]):
                part_re = part_im = 0.0
                for b in range(functions):
                    at = np.uint64(2 * (t * functions + b))
                    part_re += by_function[u, b] * product[at]
                    part_im += by_function[u, b] * product[at + np.uint64(1)]
                re, im = re + by_tap[u, t] * part_re, im + by_tap[u, t] * part_im
            system[v, u] = complex(re + ridge * (u == v < count), -im)
    return _solve(system, count, total, work.gains)


@kernel
def _step(
    count: int, kinds: int, places: Array, delays: Table, dopplers: Table, work: _Work
) -> float:
    """Put the next step in `work.step`, Dopplers first, and give what it should explain."""
    system, normal, size = work.system, work.normal, kinds * count
    for i in range(size):
        gain, table = work.gains[i % count], dopplers if i < count else delays
        slope = (system[count + size, count + i] * gain).real
        for j in range(i + 1):
            normal[i, j] = (
                gain.conjugate() * system[count + i, count + j] * work.gains[j % count]
            ).real
        normal[size, i] = slope
        # A weak prior on the step's length, or a firm one where it would leave the range.
        place = places[1 if i < count else 0, i % count]
        is_stuck = _moved(table, place, np.sign(slope) * table.step) == place
        normal[i, i] = 1e30 if is_stuck else normal[i, i].real * 1.001 + 1 / _LONGEST_STEP**2
    return _solve(normal, size, size, work.step)


@kernel
def _solve(system: Array, count: int, total: int, out: Array) -> float:
    """Solve the first `count` of `total` equations A·x = b by Cholesky's method, and give bᴴx.

    `system` has the lower triangle of A, with bᴴ below it. The rest becomes its Schur complement.
    """
    explained = 0.0
    for j in range(count):
        scale = 1 / np.sqrt(max(system[j, j].real, 1e-300))
        system[j, j] = scale
        for i in range(j + 1, total + 1):
            system[i, j] *= scale
            system[j, i] = system[i, j].conjugate()
        for i in range(j + 1, total + 1):
            factor, row, pivots = system[i, j], system[i], system[j]
            for k in range(np.uint64(j + 1), np.uint64(min(i + 1, total))):
                row[k] -= factor * pivots[k]
        explained += system[total, j].real ** 2 + system[total, j].imag ** 2
    for j in range(count - 1, -1, -1):
        value = system[j, total]
        for k in range(j + 1, count):
            value -= system[j, k] * out[k]
        out[j] = value * system[j, j].real
    return explained
