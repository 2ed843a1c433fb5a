"""The factor R of BᴴB + λI = RRᴴ in the samples' own order, with a frame in each lane.

B has a few cyclic diagonals, which span L samples. R is then a band of L and a border of L full
rows. It is stored by columns: [i, 0] is 1/R[i, i], [i, d] is R[i + d, i] above the border, and
[i, L + 1 + b] is the entry in the border's row b. Slots that stand for no entry hold 0.

`solver/cholesky.py` has the same band and border, but stores them by rows and cuts the border off
where it has decayed. The fast FCDA inverts from whole columns, so the searches keep this layout.
"""

import threading
from functools import lru_cache
from typing import Any

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.solver import lanes
from afdm_blocks.dsp.solver.lanes import abs2, conj, inverse_root, load, scale, store

#: The searches judge this many frames on every processor, so that all make the same choice.
LANES = 16
SETS = LANES // lanes.LANES
#: Below this N the exact searches are quick enough.
LEAST_N = 128
#: The limit on N times the delay spread. It holds one set of scratch arrays to 35 MB.
MOST_PRODUCT = 2**16


def fits(n: int, spread: int) -> bool:
    """Whether frames of `n` samples with this delay spread are worth these kernels."""
    return n >= LEAST_N and 4 * spread <= n and n * spread <= MOST_PRODUCT


def scratch(*shapes: tuple[int, ...], sets: int = 1) -> list[Array]:
    """Lane arrays in single precision, cached per thread: the next such call reuses them."""
    return _scratch(threading.get_ident(), shapes, sets)


@lru_cache(maxsize=12)
def _scratch(thread: int, shapes: tuple[tuple[int, ...], ...], sets: int) -> list[Array]:
    return [lanes.empty(shape, np.complex64, sets * SETS) for shape in shapes]


@kernel
def _gram(delays: Array, matrix: Array, regularizer: Any, out: Array) -> None:
    n, spread = len(out), out.shape[1] // 2
    edge = n - spread
    for i in range(n):
        store(out, (i, 0), regularizer)
        for slot in range(1, out.shape[1]):
            store(out, (i, slot), 0)
    for i in range(n):
        for s in range(len(delays)):
            row = i + delays[s] if i + delays[s] < n else i + delays[s] - n
            entry = load(matrix, (row, delays[s] - delays[0]))
            store(out, (i, 0), load(out, (i, 0)) + abs2(entry))
            for t in range(s):
                j = i + delays[s] - delays[t]
                term = conj(load(matrix, (row, delays[t] - delays[0]))) * entry
                if j < n:
                    place = (i, j - i if j < edge else spread + 1 + j - edge)
                else:
                    place, term = (j - n, spread + 1 + i - edge), conj(term)
                store(out, place, load(out, place) + term)


@kernel
def factorize(delays: Array, matrix: Array, regularizer: Any, factor: Array) -> None:
    """matrix[r, l − delays[0]] is B[r, r − l] for each l of `delays`, which rise from 0 or more."""
    _gram(delays, matrix, regularizer, factor)
    n, spread = len(factor), factor.shape[1] // 2
    edge, border = n - spread, spread + 1
    for i in range(edge):
        back, pivot = min(i, spread), load(factor, (i, 0))
        for e in range(back, 0, -1):
            pivot -= abs2(load(factor, (i - e, e)))
        root = inverse_root(pivot, regularizer)
        store(factor, (i, 0), root)
        for d in range(1, min(spread, edge - 1 - i) + 1):
            total = load(factor, (i, d))
            for e in range(1, min(back, spread - d) + 1):
                total -= load(factor, (i - e, e + d)) * conj(load(factor, (i - e, e)))
            store(factor, (i, d), scale(total, root))
        for slot in range(border, border + spread):
            total = load(factor, (i, slot))
            for e in range(1, back + 1):
                total -= load(factor, (i - e, slot)) * conj(load(factor, (i - e, e)))
            store(factor, (i, slot), scale(total, root))
    for a in range(spread):
        i, pivot = edge + a, load(factor, (edge + a, 0))
        for j in range(i):
            pivot -= abs2(load(factor, (j, border + a)))
        root = inverse_root(pivot, regularizer)
        store(factor, (i, 0), root)
        for slot in range(border + a + 1, border + spread):
            total = load(factor, (i, slot))
            for j in range(i):
                total -= load(factor, (j, slot)) * conj(load(factor, (j, border + a)))
            store(factor, (i, slot), scale(total, root))


@kernel
def solve(factor: Array, x: Array) -> None:
    """Replace x by (RRᴴ)⁻¹x."""
    n, spread = len(factor), factor.shape[1] // 2
    edge, border = n - spread, spread + 1
    for i in range(n):
        total = load(x, i)
        if i < edge:
            for e in range(min(i, spread), 0, -1):
                total -= load(factor, (i - e, e)) * load(x, i - e)
        else:
            for j in range(i):
                total -= load(factor, (j, border + i - edge)) * load(x, j)
        store(x, i, scale(total, load(factor, (i, 0))))
    for i in range(n - 1, -1, -1):
        total = load(x, i)
        for b in range(max(0, i + 1 - edge), spread):
            total -= conj(load(factor, (i, border + b))) * load(x, edge + b)
        for d in range(min(spread, edge - 1 - i), 0, -1):
            total -= conj(load(factor, (i, d))) * load(x, i + d)
        store(x, i, scale(total, load(factor, (i, 0))))
