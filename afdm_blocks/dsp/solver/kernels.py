"""Kernels for (BᴴB + λI)·x = Bᴴy, where B has a few cyclic diagonals and is new in every frame.

Each value holds one number for each of `LANES` frames. To probe a symbol is to solve for its basis
vector a, which gives the bias and the error variance of that symbol's estimate.

With antennas, B has a block of rx × tx entries in place of each entry. Sample m of stream t is then
unknown m·tx + t, and sample m of receive antenna r is row m·rx + r, so BᴴB is still a cyclic band.
"""

from typing import NamedTuple

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import inner, kernel
from afdm_blocks.dsp.solver.cholesky import (
    PAD,
    Factor,
    ascend,
    factorize,
    forward,
    shorten,
)
from afdm_blocks.dsp.solver.lanes import (
    BLOCK,
    LANES,
    WIDE,
    abs2,
    antenna_counts,
    conj,
    inverse_root,
    load,
    load_set,
    plus,
    plus_inner,
    put_block,
    spread,
    store,
    store_wide,
    take_block,
    times,
    turned,
    zero,
)
from afdm_blocks.dsp.solver.selected_inversion import Known, lag_sums

#: Put in place of a vector's zeros, so that no substitution decays to subnormal numbers, which
#: stall many processors.
FAINT = 1e-18
#: The length of the short table from which a tone is made.
TURNS = 16


class Pattern(NamedTuple):
    """What all frames' matrices share. B is kept by columns.

    Attributes:
        starts: Diagonal s is the sum of the terms t with starts[s] ≤ t < starts[s + 1].
        paths: The gain that each term takes, among those of a pair of antennas.
        shapes: (⌈n/WIDE⌉, terms, WIDE): what it multiplies that by, in each column.
        own: If it has rows, the frames share no shapes: diagonal s of frame f is its one gain
            times own[f, s], by rows. With antennas, each pair has its diagonals in turn.
        shift: In column c, diagonal s is in row c + shift + delays[s], modulo n.
        delays: They rise from 0 to h.
        pair_starts: The Gram matrix at (c, c − u) sums over the pairs from
            pair_starts[c mod tx, u] on.
        pairs: (pairs, 2): the places of their two entries, counted from the start of column c.
        antennas: (rx, tx), or None for one at each end. Entry s·rx + r of a column is then that of
            diagonal s at receive antenna r.
    """

    starts: Array
    paths: Array
    shapes: Array
    own: Array
    shift: int
    delays: Array
    pair_starts: Array
    pairs: Array
    antennas: tuple[int, int] | None


class Probes(NamedTuple):
    """The vectors a to probe with. Frame f takes each times exp(j2π·shifts[f]·m/N)."""

    vectors: Array  # (groups, n, WIDE)
    shifts: Array  # (frames,), from 0 to n − 1
    roots: Array  # (n,): exp(j2πm/N)


class Floors(NamedTuple):
    """Below these, numbers are dropped from a system that is scaled to about 1."""

    border: float  # from the factor's border
    slack: float  # from the border, once x is solved for: less, as λ asks
    inverse: float  # from the inverse


class Scratch(NamedTuple):
    """Lane arrays to work in. Those with more than n rows repeat their first ones there."""

    gains: Array  # (paths + 2,): then the factor on y, and λ
    kept: Array  # (n + h or more, diagonals): B
    full: Array  # the same: the true channel
    factor: Factor
    y: Array  # (2n + h,)
    x: Array  # (n,)
    turn: Array  # (n + TURNS,): the tone that moves each lane's probes to other symbols
    probe: Array  # (n,), wide
    weights: Array  # (n + h,), wide
    sums: Array  # (3,), wide
    known: Known


@inner
def gather(rows: Array, first: int, out: Array) -> None:
    """Put row first + i in lane i. Lanes past the last row repeat it."""
    n = rows.shape[1]
    for column in range(0, n - BLOCK + 1, BLOCK):
        take_block(rows, first, column, out)
    for column in range(n - n % BLOCK, n):
        for lane in range(LANES):
            value = rows[min(first + lane, len(rows) - 1), column]
            out[column].re[lane], out[column].im[lane] = value.real, value.imag


@inner
def scatter(values: Array, first: int, rows: Array) -> None:
    """The reverse of `gather`, for rows of at least `BLOCK`."""
    n = rows.shape[1]
    for column in range(0, n, BLOCK):
        put_block(rows, first, min(column, n - BLOCK), values)


@inner
def _diagonals(pattern: Pattern, first: int, work: Scratch, out: Array) -> None:
    starts, paths, shapes, own = pattern[:4]
    rx, tx = antenna_counts(pattern.antennas)
    gains, n, count = work.gains, len(work.x) // tx, len(pattern.delays)
    for pair in range(rx * tx):
        antenna, stream = pair // tx, pair % tx
        for s in range(count if len(own) else 0):
            for column in range(0, n, BLOCK):
                take_block(own[:, pair * count + s], first, min(column, n - BLOCK), work.x)
            for r in range(n):
                place = ((r - s if r >= s else r - s + n) * tx + stream, s * rx + antenna)
                store(out, place, load(work.x, r) * load(gains, 0))
        offset = pair * ((len(gains) - 2) // (rx * tx))
        for block in range(len(shapes)):
            columns = shapes[block]
            for s in range(count):
                total = zero(work.probe)
                for t in range(starts[s], starts[s + 1]):
                    total = plus(total, load(gains, offset + paths[t]), spread(columns, t))
                place = (WIDE * block * tx + stream, s * rx + antenna)
                store_wide(out, place, count * rx * tx, total)
    for r in range(n * tx, len(out)):
        for s in range(count * rx):
            store(out, (r, s), load(out, (r - n * tx, s)))


@inner
def _gram(pattern: Pattern, work: Scratch) -> None:
    band, matrix, starts, pairs = work.factor.band, work.kept, pattern.pair_starts, pattern.pairs
    n, h, last = len(work.x), starts.shape[1] - 2, band.shape[1] - 1
    tx = antenna_counts(pattern.antennas)[1]
    # Four rows of a stream go together, and the last four overlap those before. Their entries are
    # loaded in turn, since two wide values beside the sum would not fit in AVX2's registers.
    for top in range(0, n, 4 * tx):
        for t in range(tx):
            i = min(top, n - 4 * tx) + t
            for u in range(h + 1):
                a = i if i >= u else i + n
                b, c, d = a + tx, a + 2 * tx, a + 3 * tx
                sa = sb = sc = sd = zero(band)
                for k in range(np.uint64(starts[t, u]), np.uint64(starts[t, u + 1])):
                    one, other = pairs[k, 0], pairs[k, 1]
                    sa = plus_inner(sa, load(matrix, (a, one)), load(matrix, (a, other)))
                    sb = plus_inner(sb, load(matrix, (b, one)), load(matrix, (b, other)))
                    sc = plus_inner(sc, load(matrix, (c, one)), load(matrix, (c, other)))
                    sd = plus_inner(sd, load(matrix, (d, one)), load(matrix, (d, other)))
                store(band, (i, last - u), sa)
                store(band, (i + tx, last - u), sb)
                store(band, (i + 2 * tx, last - u), sc)
                store(band, (i + 3 * tx, last - u), sd)
    for i in range(n):
        store(band, (i, last), load(band, (i, last)) + load(work.gains, len(work.gains) - 1))
        for j in range(PAD):
            store(band, (i, j), 0)
    for j in range(PAD * (last + 1)):
        store(band, (n, j), 0)


@inner
def _factorize(pattern: Pattern, floors: Floors, work: Scratch) -> None:
    _gram(pattern, work)
    # No exact pivot is below λ, so one that is has been rounded there.
    factorize(work.factor, load(work.gains, len(work.gains) - 1), floors.border, work.probe)


@inner
def _add_loss(pattern: Pattern, work: Scratch) -> None:
    """Add σΔ² = ‖H − B‖²/N, the mean over the receive antennas, to λ."""
    rx, tx = antenna_counts(pattern.antennas)
    kept, full, last, n = work.kept, work.full, len(work.gains) - 1, len(work.x)
    lost = zero(kept)
    for r in range(n):
        for s in range(kept.shape[1]):
            lost += abs2(load(full, (r, s)) - load(kept, (r, s)))
    store(work.gains, last, load(work.gains, last) + lost * (1 / (n // tx * rx)))


@inner
def _tones(probes: Probes, first: int, spacing: int, count: int, out: Array) -> None:
    n, roots = len(probes.roots), probes.roots
    for lane in range(LANES):
        step, phase = probes.shifts[min(first + lane, len(probes.shifts) - 1)] * spacing % n, 0
        for m in range(count):
            root = roots[np.uint64(phase)]
            out[m].re[lane], out[m].im[lane] = root.real, root.imag
            phase += step if phase + step < n else step - n


@inner
def _turns(probes: Probes, first: int, out: Array, few: Array) -> None:
    """Each lane's tone, as the product of two short tables."""
    n = len(probes.roots)
    _tones(probes, first, 1, TURNS, out)
    _tones(probes, first, TURNS, -(-n // TURNS), few)
    for m in range(TURNS, n):
        store(out, m, load(few, m // TURNS) * load(out, m % TURNS))


@inner
def _solve(pattern: Pattern, y: Array, prior: Array, first: int, work: Scratch) -> None:
    rx, tx = antenna_counts(pattern.antennas)
    delays, shift, x, lanes_y, n = pattern.delays, pattern.shift, work.x, work.y, len(work.x) // tx
    scale = load(work.gains, len(work.gains) - 2)
    regularizer = load(work.gains, len(work.gains) - 1)
    if len(prior):
        gather(prior, first, x)
    gather(y, first, lanes_y)
    for r in range(n * rx, (n + shift + delays[-1]) * rx):
        store(lanes_y, r, load(lanes_y, r - n * rx))
    for i in range(n * tx):
        total, top = zero(x), i // tx + shift
        for s in range(len(delays)):
            for r in range(rx):
                received = load(lanes_y, (top + delays[s]) * rx + r)
                total = plus(total, conj(load(work.kept, (i, s * rx + r))), received)
        total = times(total, scale)
        store(x, i, total + times(load(x, i), regularizer) if len(prior) else total)
    forward(work.factor, x)
    ascend(work.factor, x, 0, n * tx)


@inner
def _probe_exact(work: Scratch) -> None:
    """aᴴ(BᴴB + λI)⁻¹a for each probe a, from R⁻¹a."""
    x = work.probe
    total = zero(x)
    for i in range(len(x)):
        total += abs2(load(x, i))
    store(work.sums, 0, total)


@inner
def _probe_mismatched(pattern: Pattern, probes: Array, work: Scratch) -> None:
    """‖w‖², ‖e‖² and eᴴa, for the filter w = B(BᴴB + λI)⁻¹a and its error e = Hᴴw − a."""
    delays, (rx, tx) = pattern.delays, antenna_counts(pattern.antennas)
    x, weights, kept, full, n = work.probe, work.weights, work.kept, work.full, len(work.x) // tx
    ascend(work.factor, x, 0, n * tx)
    noise = zero(x)
    for m in range(n):
        for r in range(rx):
            w = zero(x)
            for s in range(len(delays)):
                i = (m - delays[s] if m >= delays[s] else m - delays[s] + n) * tx
                for t in range(tx):
                    w = plus(w, load(kept, (i + t, s * rx + r)), load(x, i + t))
            store(weights, m * rx + r, w)
            noise += abs2(w)
    store(work.sums, 0, noise)
    for r in range(n * rx, len(weights)):
        store(weights, r, load(weights, r - n * rx))
    leak, bias = zero(x), zero(x)
    for i in range(n * tx):
        probe = turned(spread(probes, i), load(work.turn, i // tx))
        error = 0 - probe
        for s in range(len(delays)):
            for r in range(rx):
                weight = load(weights, (i // tx + delays[s]) * rx + r)
                error = plus(error, conj(load(full, (i, s * rx + r))), weight)
        leak += abs2(error)
        bias = plus(bias, conj(error), probe)
    store(work.sums, 1, leak)
    store(work.sums, 2, bias)


@inner
def _probe(pattern: Pattern, probes: Probes, first: int, work: Scratch, sums: Array) -> None:
    tx = antenna_counts(pattern.antennas)[1]
    _turns(probes, first, work.turn, work.y)
    for group in range(len(probes.vectors)):
        vectors = probes.vectors[group]
        for m in range(len(probes.roots)):
            for i in range(m * tx, m * tx + tx):
                store(work.probe, i, turned(spread(vectors, i), load(work.turn, m)))
        forward(work.factor, work.probe)
        if len(sums) == 1:
            _probe_exact(work)
        else:
            _probe_mismatched(pattern, vectors, work)
        for k in range(len(sums)):
            for lane in range(min(LANES, sums.shape[1] - first)):
                for p in range(WIDE):
                    re, im = work.sums[k].re[p * LANES + lane], work.sums[k].im[p * LANES + lane]
                    sums[k, first + lane, group * WIDE + p] = complex(re, im)


@kernel
def run(
    kept: Pattern,
    full: Pattern,
    gains: Array,
    y: Array,
    prior: Array,
    probes: Probes,
    add_loss: bool,
    floors: Floors,
    work: Scratch,
    x: Array,
    sums: Array,
    rows: int,
    lags: Array,
) -> None:
    """Factorize each frame's matrix, then solve and measure it.

    Args:
        kept: The matrix B.
        full: The true channel H, on the same diagonals.
        gains: (frames, paths + 2): each path's gain, then the factor on y, then λ.
        y: (frames, n), or no rows for no solve.
        prior: (frames, n), or no rows. λ times this is added to Bᴴy.
        probes: What to probe with.
        add_loss: Add σΔ² to λ.
        floors: What may be dropped.
        work: Scratch arrays.
        x: (frames, n): the solution.
        sums: (1 or 3, frames, groups · WIDE): what `_probe_exact` or `_probe_mismatched` gives.
        rows: For `lag_sums`.
        lags: (frames, n): what that gives. Or no rows.
    """
    for first in range(0, len(gains), LANES):
        gather(gains, first, work.gains)
        _diagonals(kept, first, work, work.kept)
        if len(sums) > 1:
            _diagonals(full, first, work, work.full)
        if add_loss:
            _add_loss(kept, work)
        _factorize(kept, floors, work)
        if len(y):
            _solve(kept, y, prior, first, work)
            scatter(work.x, first, x)
        regularizer = load(work.gains, len(work.gains) - 1)
        # All that is off the diagonal is in proportion to the channel's part of the power.
        share = 1 - regularizer
        if floors.slack:
            # R⁻¹a is at most 1/√λ, but a mismatched filter is measured on G⁻¹a, which is 1/λ.
            reach = regularizer
            if len(sums) == 1:
                reach = times(reach, inverse_root(regularizer, regularizer))
            shorten(work.factor, times(times(reach, share), floors.slack))
        if len(probes.vectors):
            _probe(kept, probes, first, work, sums)
        if len(lags):
            floor = times(share, floors.inverse)
            lag_sums(work.factor, rows, floor, work.probe, work.known, work.x)
            scatter(work.x, first, lags)


@kernel
def solve_vectors(
    kept: Pattern,
    full: Pattern,
    gains: Array,
    vectors: Array,
    add_loss: bool,
    floors: Floors,
    work: Scratch,
    out: Array,
) -> None:
    """out[k, f] = (BᴴB + λI)⁻¹·(vector k) for each frame f. The arguments are those of `run`."""
    for first in range(0, len(gains), LANES):
        gather(gains, first, work.gains)
        _diagonals(kept, first, work, work.kept)
        if add_loss:
            _diagonals(full, first, work, work.full)
            _add_loss(kept, work)
        _factorize(kept, floors, work)
        for group in range(len(vectors)):
            for i in range(len(work.probe)):
                store(work.probe, i, spread(vectors[group], i))
            forward(work.factor, work.probe)
            ascend(work.factor, work.probe, 0, len(work.probe))
            for p in range(WIDE):
                for i in range(len(work.x)):
                    store(work.x, i, load_set(work.probe, i, p))
                scatter(work.x, first, out[WIDE * group + p])


@kernel
def invert(pattern: Pattern, gains: Array, floors: Floors, work: Scratch, out: Array) -> None:
    """out[u, m] = (BᴴB + λI)⁻¹[m + u, m] for one frame, with a column m in each lane."""
    gather(gains, 0, work.gains)
    _diagonals(pattern, 0, work, work.kept)
    _factorize(pattern, floors, work)
    x, n = work.probe, len(work.probe)
    for first in range(0, n, WIDE * LANES):
        count = min(WIDE * LANES, n - first)
        for i in range(n):
            store(x, i, FAINT)
        for lane in range(count):
            x[first + lane].re[lane] = 1
        forward(work.factor, x)
        ascend(work.factor, x, 0, n)
        for u in range(len(out)):
            for lane in range(count):
                row = first + lane + u
                i = row if row < n else row - n
                out[u, first + lane] = complex(x[i].re[lane], x[i].im[lane])
