"""Kernels for (BᴴB + λI)·x = Bᴴy, where B has a few cyclic diagonals and is new in every frame.

Each value holds one number for each of `LANES` frames. Unknowns are kept in the order
0, N−1, 1, N−2, …, which turns a cyclic band into a plain one of twice the width. A band matrix
is stored by rows: with half-width h, entry (i, j) is at [i, h + j − i].
"""

from typing import Any, NamedTuple

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.solver.lanes import (
    LANES,
    WIDE,
    abs2,
    conj,
    inverse_root,
    load,
    scale,
    spread,
    store,
    zero,
)


class Pattern(NamedTuple):
    """What all frames' matrices share.

    Diagonal s of B is the sum of gain[paths[t]] · shapes[:, t] over starts[s] ≤ t < starts[s+1].
    Its entry in row r multiplies the unknown at columns[r, s]. Unknown n is at places[n].

    Where `own` has rows, the frames share no shapes: diagonal s of frame f is gain[0] · own[f, s].
    """

    starts: Array
    paths: Array
    shapes: Array
    columns: Array
    places: Array
    own: Array


class Probes(NamedTuple):
    """The vectors a to probe with. Frame f takes each times exp(j2π·shifts[f]·m/N)."""

    vectors: Array  # (groups, n, WIDE), in the solver's order
    shifts: Array  # (frames,), from 0 to n − 1
    roots: Array  # (n,): exp(j2πm/N)


class Scratch(NamedTuple):
    """Lane arrays to work in."""

    gains: Array  # (paths + 1,): the last is λ
    kept: Array  # (n, diagonals): B
    full: Array  # (n, diagonals): the true channel
    band: Array  # (n, half-width + 1): the Gram matrix, then its factor
    y: Array  # (n,)
    x: Array  # (n,)
    turn: Array  # (n,): the tone that moves each lane's probes to other streams
    probe: Array  # (n,), wide
    echo: Array  # (n,), wide
    sums: Array  # (3,), wide


@kernel
def _gather(rows: Array, first: int, out: Array) -> None:
    """Put row first + i in lane i. Lanes past the last row repeat it."""
    for lane in range(LANES):
        row = rows[min(first + lane, len(rows) - 1)]
        for n in range(len(row)):
            out[n].re[lane], out[n].im[lane] = row[n].real, row[n].imag


@kernel
def _own_diagonals(own: Array, first: int, gains: Array, out: Array) -> None:
    """Put frame first + i in lane i. Lanes past the last frame repeat it."""
    n = out.shape[0]
    for s in range(out.shape[1]):
        for start in range(0, n, 16):
            stop = min(start + 16, n)
            for lane in range(LANES):
                row = own[min(first + lane, len(own) - 1), s]
                for r in range(np.uint64(start), np.uint64(stop)):
                    out[r, s].re[lane], out[r, s].im[lane] = row[r].real, row[r].imag
            for r in range(start, stop):
                store(out, (r, s), load(out, (r, s)) * load(gains, 0))


@kernel
def _diagonals(pattern: Pattern, first: int, gains: Array, out: Array) -> None:
    if len(pattern.own):
        _own_diagonals(pattern.own, first, gains, out)
        return
    starts, paths, shapes = pattern.starts, pattern.paths, pattern.shapes
    for r in range(out.shape[0]):
        for s in range(out.shape[1]):
            total = zero(out)
            for t in range(starts[s], starts[s + 1]):
                total += load(gains, paths[t]) * shapes[r, t]
            store(out, (r, s), total)


@kernel
def _gram(columns: Array, matrix: Array, regularizer: Any, band: Array) -> None:
    n, h = band.shape[0], band.shape[1] - 1
    for i in range(n):
        for j in range(h):
            store(band, (i, j), 0)
        store(band, (i, h), regularizer)
    for r in range(n):
        for s in range(columns.shape[1]):
            i, entry = columns[r, s], load(matrix, (r, s))
            store(band, (i, h), load(band, (i, h)) + abs2(entry))
            for t in range(s):
                j, term = columns[r, t], conj(entry) * load(matrix, (r, t))
                if j < i:
                    store(band, (i, h + j - i), load(band, (i, h + j - i)) + term)
                else:
                    store(band, (j, h + i - j), load(band, (j, h + i - j)) + conj(term))


@kernel
def _cholesky(band: Array, least_pivot: Any) -> None:
    """Replace the matrix by its factor R, with 1/R[i, i] on the diagonal."""
    n, h = band.shape[0], band.shape[1] - 1
    for i in range(n):
        first = max(0, i - h)
        pivot = load(band, (i, h))
        for j in range(first, i):
            total = load(band, (i, h + j - i))
            for k in range(first, j):
                total -= load(band, (i, h + k - i)) * conj(load(band, (j, h + k - j)))
            total = scale(total, load(band, (j, h)))
            store(band, (i, h + j - i), total)
            pivot -= abs2(total)
        store(band, (i, h), inverse_root(pivot, least_pivot))


@kernel
def _forward(factor: Array, x: Array) -> None:
    n, h = factor.shape[0], factor.shape[1] - 1
    for i in range(n):
        total = load(x, i)
        for j in range(max(0, i - h), i):
            total -= load(factor, (i, h + j - i)) * load(x, j)
        store(x, i, scale(total, load(factor, (i, h))))


@kernel
def _backward(factor: Array, x: Array) -> None:
    n, h = factor.shape[0], factor.shape[1] - 1
    for i in range(n - 1, -1, -1):
        total = load(x, i)
        for j in range(min(i + h, n - 1), i, -1):
            total -= conj(load(factor, (j, h + i - j))) * load(x, j)
        store(x, i, scale(total, load(factor, (i, h))))


@kernel
def _factorize(pattern: Pattern, work: Scratch) -> None:
    regularizer = load(work.gains, len(work.gains) - 1)
    _gram(pattern.columns, work.kept, regularizer, work.band)
    # No exact pivot is below λ, so one that is has been rounded there.
    _cholesky(work.band, regularizer)


@kernel
def _add_loss(work: Scratch) -> None:
    """Add σΔ² = ‖H − B‖²/N to λ."""
    kept, full, last = work.kept, work.full, len(work.gains) - 1
    lost = zero(kept)
    for r in range(kept.shape[0]):
        for s in range(kept.shape[1]):
            lost += abs2(load(full, (r, s)) - load(kept, (r, s)))
    store(work.gains, last, load(work.gains, last) + lost * (1 / kept.shape[0]))


@kernel
def _turns(probes: Probes, first: int, places: Array, out: Array) -> None:
    n, roots = len(places), probes.roots
    for lane in range(LANES):
        shift, phase = probes.shifts[min(first + lane, len(probes.shifts) - 1)], 0
        for m in range(n):
            i, root = np.uint64(places[m]), roots[np.uint64(phase)]
            out[i].re[lane], out[i].im[lane] = root.real, root.imag
            phase += shift if phase + shift < n else shift - n


@kernel
def _solve(pattern: Pattern, y: Array, prior: Array, first: int, work: Scratch, out: Array) -> None:
    columns, places, x, lanes_y, matrix = pattern.columns, pattern.places, work.x, work.y, work.kept
    if len(prior):
        _gather(prior, first, lanes_y)
    regularizer = load(work.gains, len(work.gains) - 1)
    for n in range(len(x)):
        store(x, places[n], load(lanes_y, n) * regularizer if len(prior) else zero(x))
    _gather(y, first, lanes_y)
    for r in range(len(x)):
        for s in range(columns.shape[1]):
            i = columns[r, s]
            store(x, i, load(x, i) + conj(load(matrix, (r, s))) * load(lanes_y, r))
    _forward(work.band, x)
    _backward(work.band, x)
    for lane in range(min(LANES, len(y) - first)):
        for n in range(len(x)):
            out[first + lane, n] = complex(x[places[n]].re[lane], x[places[n]].im[lane])


@kernel
def _probe_exact(probes: Array, work: Scratch) -> None:
    """aᴴ(BᴴB + λI)⁻¹a for each probe a."""
    x = work.probe
    for i in range(len(x)):
        store(x, i, spread(probes, i) * load(work.turn, i))
    _forward(work.band, x)
    total = zero(x)
    for i in range(len(x)):
        total += abs2(load(x, i))
    store(work.sums, 0, total)


@kernel
def _probe_mismatched(columns: Array, probes: Array, work: Scratch) -> None:
    """‖w‖², ‖e‖² and eᴴa, for the filter w = B(BᴴB + λI)⁻¹a and its error e = Hᴴw − a."""
    x, error, kept, full = work.probe, work.echo, work.kept, work.full
    for i in range(len(x)):
        probe = spread(probes, i) * load(work.turn, i)
        store(x, i, probe)
        store(error, i, 0 - probe)
    _forward(work.band, x)
    _backward(work.band, x)
    noise, leak, bias = zero(x), zero(x), zero(x)
    for r in range(len(x)):
        w = zero(x)
        for s in range(columns.shape[1]):
            w += load(kept, (r, s)) * load(x, columns[r, s])
        noise += abs2(w)
        for s in range(columns.shape[1]):
            i = columns[r, s]
            store(error, i, load(error, i) + conj(load(full, (r, s))) * w)
    for i in range(len(x)):
        leak += abs2(load(error, i))
        bias += conj(load(error, i)) * spread(probes, i) * load(work.turn, i)
    store(work.sums, 0, noise)
    store(work.sums, 1, leak)
    store(work.sums, 2, bias)


@kernel
def run(
    kept: Pattern,
    full: Pattern,
    gains: Array,
    y: Array,
    prior: Array,
    probes: Probes,
    add_loss: bool,
    work: Scratch,
    x: Array,
    sums: Array,
) -> None:
    """Factorize each frame's matrix, then solve and probe it.

    Args:
        kept: The matrix B.
        full: The true channel H, on the same diagonals.
        gains: (frames, paths + 1): each path's gain, then λ.
        y: (frames, n), or no rows for no solve.
        prior: (frames, n), or no rows. λ times this is added to Bᴴy.
        probes: What to probe with.
        add_loss: Add σΔ² to λ.
        work: Scratch arrays.
        x: (frames, n): the solution.
        sums: (1 or 3, frames, groups · WIDE): what `_probe_exact` or `_probe_mismatched` gives.
    """
    for first in range(0, len(gains), LANES):
        _gather(gains, first, work.gains)
        _diagonals(kept, first, work.gains, work.kept)
        if len(sums) == 3:
            _diagonals(full, first, work.gains, work.full)
        if add_loss:
            _add_loss(work)
        _factorize(kept, work)
        if len(y):
            _solve(kept, y, prior, first, work, x)
        if len(probes.vectors):
            _turns(probes, first, kept.places, work.turn)
        for group in range(len(probes.vectors)):
            if len(sums) == 3:
                _probe_mismatched(kept.columns, probes.vectors[group], work)
            else:
                _probe_exact(probes.vectors[group], work)
            for k in range(len(sums)):
                for p in range(WIDE):
                    for lane in range(min(LANES, len(gains) - first)):
                        re, im = (
                            work.sums[k].re[p * LANES + lane],
                            work.sums[k].im[p * LANES + lane],
                        )
                        sums[k, first + lane, group * WIDE + p] = complex(re, im)


@kernel
def invert(pattern: Pattern, gains: Array, work: Scratch, out: Array) -> None:
    """out[u, m] = (BᴴB + λI)⁻¹[m + u, m] for one frame, with a column m in each lane."""
    _gather(gains, 0, work.gains)
    _diagonals(pattern, 0, work.gains, work.kept)
    _factorize(pattern, work)
    x, places, n = work.probe, pattern.places, len(work.probe)
    for first in range(0, n, WIDE * LANES):
        count = min(WIDE * LANES, n - first)
        for i in range(n):
            store(x, i, 0)
        for lane in range(count):
            x[places[first + lane]].re[lane] = 1
        _forward(work.band, x)
        _backward(work.band, x)
        for u in range(len(out)):
            for lane in range(count):
                row = first + lane + u
                i = places[row if row < n else row - n]
                out[u, first + lane] = complex(x[i].re[lane], x[i].im[lane])
