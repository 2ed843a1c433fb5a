"""The least-squares fit's loop over an interval's samples."""

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.sensing.vectors import put, take, take_parts, total
from afdm_blocks.dsp.solver.lanes import (
    LANES,
    conj,
    load,
    minus,
    plus,
    plus_like,
    store,
    times,
    zero,
)

#: The interpolator's taps, at two per sample. Its error is below −100 dB over the whole band.
_LENGTH, _BETA, _STEPS = 16, 11.5, 1024
_TIMES = np.linspace(0, 1, _STEPS + 1)[:, None] + _LENGTH // 2 - 1 - np.arange(_LENGTH)
#: Those taps, for each step from one half sample to the next.
TAPS = np.sinc(_TIMES) * np.exp(_BETA * (np.sqrt(1 - (2 * _TIMES / _LENGTH) ** 2) - 1))
#: Vectors of samples that are worked on together, so that they stay in the cache.
TILE = 18
#: An interval's `phases` and their `origin`; the weights; `TAPS`; and lanes to work in. The rows of
#: the weights are a mask of the samples that count, and the time t from −½ to ½.
Model = tuple[Array, int, Array, Array, Array]


@kernel
def gram(
    model: Model, echo: Array, places: Array, gains: Array, out: Array, residual: Array
) -> None:
    """The inner products of each target's s, ds/d(delay) and t·s, and last of the residual.

    s is the reference at the target's place: a delay and a Doppler. The residual,
    echo − Σ gain·s, is written too. With an empty `out`, nothing else is.
    """
    phases, origin, weights, table, work = model
    count, vectors, last = len(gains), len(echo) // LANES, 3 * len(gains)
    taps, starts = np.empty((count, 2, _LENGTH), np.float32), np.empty(count, np.int64)
    ramps, turns = np.empty((2 * count, LANES), np.float32), np.empty((count, 2), np.complex128)
    for k in range(count):
        position = 2 * (origin - places[k, 0])
        starts[k], step = int(position) + 1 - _LENGTH // 2, position % 1 * _STEPS
        for i in range(_LENGTH):
            rise = table[int(step) + 1, i] - table[int(step), i]
            taps[k, 0, i], taps[k, 1, i] = table[int(step), i] + step % 1 * rise, -2 * _STEPS * rise
        angle, turn = 2j * np.pi * places[k, 1], 1 + 0j
        onward = np.exp(angle)
        for lane in range(LANES):
            ramps[2 * k, lane], ramps[2 * k + 1, lane], turn = turn.real, turn.imag, turn * onward
        turns[k, 0], turns[k, 1] = np.exp(-angle * len(echo) / 2), turn
    out[:] = 0
    for tile in range(0, vectors, TILE):
        size = min(TILE, vectors - tile)
        for v in range(size):
            store(work, (last, v), take(echo, (tile + v) * LANES))
        for k in range(count):
            first, turn, onward, gain, own = starts[k], turns[k, 0], turns[k, 1], gains[k], taps[k]
            rows, columns = (first % 2 * 2, 2 - first % 2 * 2), (first // 2, (first + 1) // 2)
            for v in range(size):
                n, s, slope = (tile + v) * LANES, zero(work), zero(work)
                shift = times(take_parts(ramps, 2 * k, 0) * turn, take_parts(weights, 0, n))
                if len(out):
                    for i in range(_LENGTH):
                        x = take_parts(phases, rows[i % 2], n + columns[i % 2] + i // 2)
                        s = plus_like(s, x, complex(own[0, i], own[0, i]))
                        slope = plus_like(slope, x, complex(own[1, i], own[1, i]))
                    store(work, (3 * k, v), s := s * shift)
                    store(work, (3 * k + 1, v), slope * shift)
                    store(work, (3 * k + 2, v), times(s, take_parts(weights, 1, n)))
                else:
                    for i in range(_LENGTH):
                        x = take_parts(phases, rows[i % 2], n + columns[i % 2] + i // 2)
                        s = plus_like(s, x, complex(own[0, i], own[0, i]))
                    s = s * shift
                store(work, (last, v), minus(load(work, (last, v)), s, gain))
                turn *= onward
            turns[k, 0] = turn
        for v in range(size):
            put(residual, (tile + v) * LANES, load(work, (last, v)))
        for q in range(len(out)):
            for p in range(q + 1):
                one = other = zero(work)  # Two sums run side by side.
                for v in range(size):
                    one, other = plus(other, conj(load(work, (p, v))), load(work, (q, v))), one
                out[p, q] += total(one + other)
                out[q, p] = np.conj(out[p, q])
