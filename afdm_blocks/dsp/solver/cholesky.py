"""The Cholesky factor R of a cyclic band matrix G = R·Rᴴ, and substitutions with it.

With half-width h, the first m = n − h unknowns form a plain band, and the last h wrap around.
R has the same band, a triangle in its last *corner*, and h long rows, the *border*, before that.
The border decays with distance from both ends, and only its significant part is worked on.

What has decayed is set to exactly 0, lane by lane, and only zeros are skipped. So no lane's result
depends on the others.
"""

from typing import Any, NamedTuple

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import inner
from afdm_blocks.dsp.solver.lanes import (
    WIDE,
    conj,
    flush,
    inverse_root,
    is_zero,
    joined,
    load,
    load_piece,
    load_set,
    load_wide,
    minus,
    pieces,
    plus,
    plus_thrice,
    store,
    store_piece,
    store_wide,
    times,
    zero,
)

#: A band has this many zeros before each row, and as many spare rows, for steps of `WIDE` rows.
PAD = WIDE - 1
#: The rows that are worked on between two checks of whether a vector has decayed.
STRIDE = 16


class Factor(NamedTuple):
    """G, and then R.

    Attributes:
        band: (n + PAD, PAD + h + 1): entry (i, j) is at [i, PAD + h + j − i]. G's columns wrap
            round. R has 1/R[i, i] on its diagonal.
        border: (⌈h/WIDE⌉, n), wide: set p of [g, j] is the conjugate of R[m + WIDE·g + p, j].
        ends: For each g: [g, j] counts as 0 for ends[g] ≤ j < m − h.
    """

    band: Array
    border: Array
    ends: Array


@inner
def sizes(band: Array) -> tuple[int, int, int]:
    """h, m, and the row from which the border's second end is kept."""
    h = band.shape[1] - PAD - 1
    m = band.shape[0] - PAD - h
    return h, m, max(m - h, 0)


@inner
def clear(x: Array, start: int, stop: int) -> None:
    for i in range(start, stop):
        store(x, i, 0)


@inner
def trim(x: Array, start: int, stop: int, floor: Any) -> int:
    """Drop what is below `floor` from these rows. Gives the row from which they are all 0."""
    end = start
    for i in range(start, stop):
        value = flush(load(x, i), floor)
        store(x, i, value)
        end = end if is_zero(value) else i + 1
    return end


@inner
def _cholesky(band: Array, start: int, stop: int, least_pivot: Any) -> None:
    """Factorize the plain band of the unknowns from `start` to `stop`, a column at a time."""
    h, last = band.shape[1] - PAD - 1, band.shape[1] - 1
    for j in range(start, stop):
        inverse = zero(band)
        for i in range(j, min(j + h + 1, stop), WIDE):
            total = load_wide(band, (i, last + j - i), last)
            for k in range(max(start, i - h), j):
                rows = load_wide(band, (i, last + k - i), last)
                total = minus(total, conj(load(band, (j, last + k - j))), rows)
            if i == j:  # Its first set is the pivot.
                store_wide(band, (j, last), last, total)
                inverse = inverse_root(load(band, (j, last)), least_pivot)
            store_wide(band, (i, last + j - i), last, times(total, inverse))
        store(band, (j, last), inverse)


@inner
def descend(band: Array, x: Array, first: int, start: int, stop: int) -> None:
    """Forward substitution in the rows from `start` to `stop`, on the columns from `first` on."""
    h, last = band.shape[1] - PAD - 1, band.shape[1] - 1
    count, nothing = pieces(x)
    for i in range(start, stop):
        for p in range(count):
            like = crossed = nothing
            for j in range(max(first, i - h), i - 1):
                entry, known = load(band, (i, last + j - i)), load_piece(x, j, p)
                like, crossed = plus_thrice(like, crossed, entry, known)
            total = load_piece(x, i, p) - joined(like, crossed)
            # The row before comes last, so that the rest need not wait for it.
            if i > first and h:
                total = minus(total, load(band, (i, last - 1)), load_piece(x, i - 1, p))
            store_piece(x, i, p, times(total, load(band, (i, last))))


@inner
def ascend(factor: Factor, x: Array, start: int, stop: int) -> None:
    """Back substitution in the rows from `stop` − 1 up to `start`."""
    band, border, ends = factor
    h, m, tail = sizes(band)
    last = band.shape[1] - 1
    for i in range(stop - 1, start - 1, -1):
        total = load(x, i)
        for g in range(len(ends) if i < m else 0):
            if i < ends[g] or i >= tail:
                for p in range(min(WIDE, h - WIDE * g)):
                    total = minus(total, load_set(border, (g, i), p), load(x, m + WIDE * g + p))
        for j in range(min(i + h, (m if i < m else m + h) - 1), i, -1):
            total = minus(total, conj(load(band, (j, last + i - j))), load(x, j))
        store(x, i, times(total, load(band, (i, last))))


@inner
def forward(factor: Factor, x: Array) -> None:
    """Replace x by R⁻¹x."""
    band, border, ends = factor
    h, m, tail = sizes(band)
    count, nothing = pieces(x)
    descend(band, x, 0, 0, m)
    # A few rows at a time, which then stay in the cache for all of the border's.
    for top in range(0, m, 2 * STRIDE):
        stop = min(top + 2 * STRIDE, m)
        for q in range(h):
            g = q // WIDE
            ending = min(stop, ends[g])
            for p in range(count if top < ending or stop > tail else 0):
                like = crossed = nothing
                for low, high in ((top, ending), (max(top, tail), stop)):
                    for j in range(low, high):
                        entry = conj(load_set(border, (g, j), q % WIDE))
                        like, crossed = plus_thrice(like, crossed, entry, load_piece(x, j, p))
                store_piece(x, m + q, p, load_piece(x, m + q, p) - joined(like, crossed))
    descend(band, x, m, m, m + h)


@inner
def _seed_border(factor: Factor) -> None:
    """Copy G's last h columns to the border, and fold into the corner what reaches round to it."""
    band, border, _ = factor
    h, m, tail = sizes(band)
    last = band.shape[1] - 1
    for g in range(len(border)):
        x, q = border[g], WIDE * g
        clear(x, tail, m)
        for j in range(min(q + WIDE, m)):
            store(x, j, load_wide(band, (j, PAD + q - j), 1))
        for j in range(max(m + q - h, 0), m):
            store(x, j, load(x, j) + conj(load_wide(band, (m + q, last + j - m - q), last)))
    for q in range(m, h):
        for r in range(q - m + 1):
            place = (m + q, last + r - q)
            store(band, place, load(band, place) + conj(load(band, (m + r, PAD + q - r - m))))


@inner
def _fill_border(factor: Factor, floor: float) -> None:
    band, border, ends = factor
    h, m, tail = sizes(band)
    for g in range(len(border)):
        x, given = border[g], min(WIDE * (g + 1), tail)
        done = end = 0
        while done < tail and (done < given or done < end + h):
            stop = min(done + STRIDE, tail)
            clear(x, max(done, given), stop)
            descend(band, x, 0, done, stop)
            found = trim(x, done, stop, floor)
            done, end = stop, found if found > done else end
        clear(x, max(done, tail - h), tail)
        descend(band, x, 0, tail, m)
        ends[g] = end


@inner
def _reduce_corner(factor: Factor, spare: Array) -> None:
    """Form the Schur complement: subtract the border's Gram matrix from the corner."""
    band, border, ends = factor
    h, m, tail = sizes(band)
    last = band.shape[1] - 1
    for g in range(len(border)):
        clear(spare, WIDE * g, h)
        for start, stop in ((0, ends[g]), (tail, m)):
            for top in range(start, stop, STRIDE):
                for q in range(WIDE * g, h):
                    total, limit = load(spare, q), m if top >= tail else ends[q // WIDE]
                    for j in range(top, min(top + STRIDE, stop, limit)):
                        entry = load_set(border, (q // WIDE, j), q % WIDE)
                        total = plus(total, conj(entry), load(border, (g, j)))
                    store(spare, q, total)
        for q in range(WIDE * g, h):
            for r in range(WIDE * g, min(WIDE * (g + 1), q + 1)):
                place = (m + q, last + r - q)
                store(band, place, load(band, place) - load_set(spare, q, r % WIDE))


@inner
def factorize(factor: Factor, least_pivot: Any, floor: float, spare: Array) -> None:
    """Replace G by R. The border ends where it falls below `floor`. `spare` has h wide rows."""
    h, m, _ = sizes(factor.band)
    _seed_border(factor)
    _cholesky(factor.band, 0, m, least_pivot)
    _fill_border(factor, floor)
    _reduce_corner(factor, spare)
    _cholesky(factor.band, m, m + h, least_pivot)


@inner
def shorten(factor: Factor, floor: Any) -> None:
    """Drop what is below `floor` from the border, for work that needs fewer digits."""
    for g in range(len(factor.border)):
        factor.ends[g] = trim(factor.border[g], 0, factor.ends[g], floor)
