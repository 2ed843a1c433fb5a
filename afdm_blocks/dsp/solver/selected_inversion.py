"""Sums along the diagonals of Z = G⁻¹, by selected inversion.

Rᴴ·Z = R⁻¹, which is zero above its diagonal. So a column of Z follows, upwards from the diagonal,
by back substitution from the h entries below it and those in the last h rows. By symmetry the
columns to its right have given these. Z decays away from its diagonal and its corners, and each
column is followed only until it is negligible.
"""

from typing import Any, NamedTuple

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import inner
from afdm_blocks.dsp.solver.cholesky import (
    PAD,
    STRIDE,
    Factor,
    ascend,
    clear,
    descend,
    sizes,
    trim,
)
from afdm_blocks.dsp.solver.lanes import (
    LANES,
    WIDE,
    conj,
    load,
    load_set,
    load_wide,
    minus,
    store,
    store_wide,
    times,
    zero,
)


class Known(NamedTuple):
    """The entries of Z below its diagonal that later columns start from."""

    near: Array  # like a band, with no zeros before the rows
    far: Array  # (h, n + PAD): the last h rows


@inner
def _add(x: Array, left: int, right: int, start: int, stop: int, rows: int, sums: Array) -> None:
    """Add to `sums` the rows from `start` to `stop` of the columns from `left` to `right`."""
    for j in range(left, right):
        # The first lag that is a multiple of `rows` and reaches these entries.
        least = (max(j - stop + 1, 0) + rows - 1) // rows * rows
        place, lag = j % rows, least
        while lag <= j - start:
            store(sums, lag + place, load(sums, lag + place) + load_set(x, j - lag, j - left))
            lag += rows


@inner
def _units(band: Array, x: Array, left: int, right: int, stop: int) -> None:
    """The rows from `left` to `stop` of R⁻¹, in the columns from `left` to `right`."""
    clear(x, left, stop)
    for lane in range(LANES * (right - left)):
        x[left + lane // LANES].re[lane] = 1
    descend(band, x, left, left, stop)


@inner
def _last_columns(factor: Factor, rows: int, x: Array, far: Array, sums: Array) -> None:
    h, m, _ = sizes(factor.band)
    for left in range(m, m + h, WIDE):
        right = min(left + WIDE, m + h)
        for i in range(left):
            store(x, i, 0)
        _units(factor.band, x, left, right, m + h)
        ascend(factor, x, 0, m + h)
        _add(x, left, right, 0, right, rows, sums)
        for j in range(left, right):
            for i in range(m + PAD):
                store(far, (j - m, i), conj(load_set(x, min(i, m), j - left)))


@inner
def _rise(
    factor: Factor, x: Array, left: int, start: int, stop: int, rows: int, sums: Array
) -> None:
    """`ascend` above the diagonal, where there is nothing to substitute into, and then `_add`."""
    band, border, ends = factor
    h, m, tail = sizes(band)
    last, at_once = band.shape[1] - 1, rows == 1 and left + WIDE <= m
    for i in range(stop - 1, start - 1, -1):
        total = zero(x)
        for g in range(len(ends)):
            if i < ends[g] or i >= tail:
                for p in range(min(WIDE, h - WIDE * g)):
                    total = minus(total, load_set(border, (g, i), p), load(x, m + WIDE * g + p))
        for j in range(min(i + h, m - 1), i, -1):
            total = minus(total, conj(load(band, (j, last + i - j))), load(x, j))
        total = times(total, load(band, (i, last)))
        store(x, i, total)
        if at_once:
            store_wide(sums, left - i, 1, load_wide(sums, left - i, 1) + total)
    if not at_once:
        _add(x, left, min(left + WIDE, m), start, stop, rows, sums)


@inner
def lag_sums(factor: Factor, rows: int, floor: Any, x: Array, known: Known, sums: Array) -> None:
    """sums[u + l] = Σ Z[j − u, j] over j ≥ u with j mod `rows` = l, for each multiple u of `rows`.

    Entries below `floor` are dropped. `x` is a wide array to work in.
    """
    (band, _, ends), (near, far) = factor, known
    h, m, tail = sizes(band)
    last, top = band.shape[1] - 1, 0
    for end in ends:
        top = max(top, end)
    clear(sums, 0, m + h)
    _last_columns(factor, rows, x, far, sums)
    for left in range((m - 1) // WIDE * WIDE, -1, -WIDE):
        right = min(left + WIDE, m)
        for k in range(right, min(right + h, m)):
            store(x, k, load_wide(near, (k, last + left - k), 1))
        for q in range(h):
            store(x, m + q, load_wide(far, (q, left), 1))
        _units(band, x, left, right, right)
        ascend(factor, x, left, right)
        _add(x, left, right, left, right, rows, sums)
        # The last rows feed the columns again wherever the border has not decayed.
        again = -(-top // STRIDE) * STRIDE if trim(x, m, m + h, floor) > m else 0
        done, near_end = left, min(left - last, tail)
        while done:
            start = (done - 1) // STRIDE * STRIDE
            _rise(factor, x, left, start, done, rows, sums)
            done = start
            if done <= near_end and trim(x, done, done + h, floor) == done and done > again:
                clear(x, again, min(again + h, done))
                done = again
        for j in range(left, right):
            for i in range(max(j - last, 0), left):
                store(near, (j, last + i - j), conj(load_set(x, i, j - left)))
