"""The two loops over an interval's samples: for the map, and for the least-squares fit."""

from functools import lru_cache
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import intrinsic, kernel
from afdm_blocks.dsp.solver import lanes
from afdm_blocks.dsp.solver.lanes import (
    LANES,
    Lanes,
    abs2,
    conj,
    load,
    minus,
    store,
    times,
    zero,
)

#: The interpolator's taps, at two per sample. Its error is below −100 dB over the whole band.
_TAPS, _BETA = 16, 11.5
#: Vectors of samples that are worked on together, so that they stay in the cache.
TILE = 32


@lru_cache(maxsize=16)
def scratch(thread: int, *shape: int) -> Array:
    """An array of lanes for that thread to work in."""
    return lanes.empty(shape, np.complex64)


@intrinsic
def _run(_: Any, parts: Any, row: Any, first: Any) -> Any:
    """`LANES` numbers from column `first` on. `row` has the real parts, and the next the others."""
    kind = Lanes(32, LANES)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        array = context.make_array(parts)(context, builder, values[0])
        rows = (builder.add(values[1], cgutils.intp_t(step)) for step in (0, 1))
        items = (
            cgutils.get_item_pointer(context, builder, parts, array, [r, values[2]]) for r in rows
        )
        pointers = (builder.bitcast(each, kind.vector.as_pointer()) for each in items)
        return cgutils.pack_struct(builder, [builder.load(p, align=4) for p in pointers])

    return kind(parts, types.intp, types.intp), emit


@kernel
def correlate(
    echo: Array,
    phases: Array,
    start: int,
    block: int,
    roots: Array,
    rows: Array,
    work: Array,
    out: Array,
) -> None:
    """|Σ y(n)·x*(n − delay)·exp(−j2π·doppler·n)|², with a delay in each lane.

    The longest delay is at `start` of `phases`. The products are summed in blocks, and an FFT runs
    over those. `rows` are the places of the map's Dopplers in its bit-reversed output.
    """
    size, columns, numbers = len(work), out.shape[1], work.view(np.float32)
    for group in range(2 * -(-columns // (2 * LANES))):
        phase, first = group % 2, group // 2 * LANES
        for b in range(size):
            total = zero(work)
            for n in range(b * block, min((b + 1) * block, len(echo))):
                x = _run(phases, 2 * phase, start + first + n)
                total = total + conj(x) * echo[np.uint64(n)]
            store(work, b, total)
        half = size // 2
        while half:
            stride = size // (2 * half)
            for i in range(0, size, 2 * half):
                for k in range(half):
                    one, other = load(work, i + k), load(work, i + k + half)
                    store(work, i + k, one + other)
                    store(work, i + k + half, (one - other) * roots[np.uint64(k * stride)])
            half //= 2
        last = columns - 1 - 2 * first - phase
        for row in range(len(rows)):
            store(work, rows[row], abs2(load(work, rows[row])))
            for lane in range(min(LANES, last // 2 + 1)):
                out[row, np.uint64(last - 2 * lane)] = numbers[2 * LANES * rows[row] + lane]


@kernel
def _tap(time: float) -> float:
    edge = max(0.0, 1 - (2 * time / _TAPS) ** 2)
    return float(np.sinc(time) * np.exp(_BETA * (np.sqrt(edge) - 1)))


@kernel
def _total(v: Array, first: int) -> float:
    """The sum of `LANES` numbers, in four chains that run side by side."""
    a = b = c = d = 0.0
    for i in range(first, first + LANES, 4):
        a, b, c, d = a + v[i], b + v[i + 1], c + v[i + 2], d + v[i + 3]
    return a + b + c + d


@kernel
def gram(
    signal: Array,
    phases: Array,
    origin: int,
    places: Array,
    gains: Array,
    work: Array,
    residual: Array,
) -> Array:
    """The inner products of each target's s, ds/d(delay) and t·s, and last of the residual.

    s is the reference at the target's place: a delay and a Doppler. The rows of `signal` are the
    echo's real and imaginary parts, a mask of the samples that count, and the time t from −½ to ½.
    The residual, echo − Σ gain·s, is also written out.
    """
    count, vectors, last = len(gains), len(residual) // LANES, 3 * len(gains)
    taps, starts = np.empty((count, 2, _TAPS), np.float32), np.empty(count, np.int64)
    turns = np.empty((2 * count, LANES), np.float32)
    for k in range(count):
        position = 2 * (origin - places[k, 0])
        starts[k] = int(position) + 1 - _TAPS // 2
        for i in range(_TAPS):
            time = position - starts[k] - i
            tap = _tap(time)
            taps[k, 0, i], taps[k, 1, i] = tap, (_tap(time - 2e-4) - tap) / 1e-4
        for lane in range(LANES):
            angle = 2 * np.pi * places[k, 1] * lane
            turns[2 * k, lane], turns[2 * k + 1, lane] = np.cos(angle), np.sin(angle)
    out, sums = np.zeros((last + 1, last + 1), np.complex128), work[last + 1].view(np.float32)
    left = work[last].view(np.float32)
    for tile in range(0, vectors, TILE):
        size = min(TILE, vectors - tile)
        for v in range(size):
            store(work, (last, v), _run(signal, 0, (tile + v) * LANES))
        for k in range(count):
            first, step = starts[k], 2j * np.pi * places[k, 1] * LANES
            turn, onward = np.exp(step * (tile - vectors / 2)), np.exp(step)
            for v in range(size):
                n, s, slope = (tile + v) * LANES, zero(work), zero(work)
                for odd in range(2):
                    row, at = 2 * ((first + odd) & 1), n + ((first + odd) >> 1)
                    for i in range(_TAPS // 2):
                        x, tap = _run(phases, row, at + i), 2 * i + odd
                        s = s + times(x, taps[k, 0, tap])
                        slope = slope + times(x, taps[k, 1, tap])
                shift = times(_run(turns, 2 * k, 0) * turn, _run(signal, 2, n))
                s, turn = s * shift, turn * onward
                store(work, (3 * k, v), s)
                store(work, (3 * k + 1, v), slope * shift)
                store(work, (3 * k + 2, v), times(s, _run(signal, 3, n)))
                store(work, (last, v), minus(load(work, (last, v)), s, gains[k]))
        for v in range(size):
            for lane in range(LANES):
                at, to = np.uint64(2 * LANES * v + lane), np.uint64((tile + v) * LANES + lane)
                residual[to] = complex(left[at], left[at + np.uint64(LANES)])
        for p in range(last + 1):
            for q in range(p, last + 1):
                total = zero(work)
                for v in range(size):
                    total = total + conj(load(work, (p, v))) * load(work, (q, v))
                store(work, (last + 1, 0), total)
                out[p, q] += complex(_total(sums, 0), _total(sums, LANES))
                out[q, p] = np.conj(out[p, q])
    return out
