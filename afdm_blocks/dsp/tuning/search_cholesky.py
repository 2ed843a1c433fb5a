"""The factor R of BᴴB + λI = RRᴴ in the samples' own order, with a frame in each lane.

B has a few cyclic diagonals, which span L samples. R is then a band of L and a border of L full
rows. It is stored by columns: [i, 0] is 1/R[i, i], [i, d] is R[i + d, i] above the border, and
[i, L + 1 + b] is the entry in the border's row b. Slots that stand for no entry hold 0.

`solver/cholesky.py` has the same band and border, but stores them by rows. The fast FCDA inverts
from whole columns, so the searches keep this layout.
"""

import threading
from functools import lru_cache
from typing import Any

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import inner, kernel
from afdm_blocks.dsp.solver import lanes
from afdm_blocks.dsp.solver.lanes import (
    abs2,
    conj,
    flush,
    inverse_root,
    is_zero,
    load,
    minus,
    scale,
    store,
)

#: The searches judge this many frames on every processor, so that all make the same choice.
LANES = 16
SETS = LANES // lanes.LANES
#: Below this N the exact searches are quick enough.
LEAST_N = 128
#: The limit on N times the delay spread. It holds one set of scratch arrays to 35 MB.
MOST_PRODUCT = 2**16
#: What is smaller is dropped from the border of a system that is scaled to about 1.
_ROUNDING = 2.0**-25


def fits(n: int, spread: int) -> bool:
    """Whether frames of `n` samples with this delay spread are worth these kernels."""
    return n >= LEAST_N and 4 * spread <= n and n * spread <= MOST_PRODUCT


def scratch(*shapes: tuple[int, ...], sets: int = 1, frames: int = LANES) -> list[Array]:
    """Lane arrays in single precision, cached per thread: the next such call reuses them."""
    return _scratch(threading.get_ident(), shapes, sets * frames // lanes.LANES)


@lru_cache(maxsize=12)
def _scratch(thread: int, shapes: tuple[tuple[int, ...], ...], sets: int) -> list[Array]:
    return [lanes.empty(shape, np.complex64, sets) for shape in shapes]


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
    edge, border, last = n - spread, spread + 1, 0
    for i in range(edge):
        back, pivot = min(i, spread), load(factor, (i, 0))
        for e in range(back, 0, -1):
            pivot -= abs2(load(factor, (i - e, e)))
        root = inverse_root(pivot, regularizer)
        store(factor, (i, 0), root)
        for d in range(1, min(spread, edge - 1 - i) + 1):
            total = load(factor, (i, d))
            for e in range(1, min(back, spread - d) + 1):
                total = minus(total, load(factor, (i - e, e + d)), conj(load(factor, (i - e, e))))
            store(factor, (i, d), scale(total, root))
        # Once the border has decayed, it stays 0 until the band reaches it.
        if i > last + spread and i + spread < edge:
            continue
        for slot in range(border, border + spread):
            total = load(factor, (i, slot))
            for e in range(1, back + 1):
                total = minus(total, load(factor, (i - e, slot)), conj(load(factor, (i - e, e))))
            total = flush(scale(total, root), _ROUNDING)
            store(factor, (i, slot), total)
            last = last if is_zero(total) and i >= spread else i
        for a in range(spread if last == i else 0):
            _reduce(factor, i, a)
    for a in range(spread):
        i = edge + a
        root = inverse_root(load(factor, (i, 0)), regularizer)
        store(factor, (i, 0), root)
        for slot in range(border + a + 1, border + spread):
            store(factor, (i, slot), scale(load(factor, (i, slot)), root))
        for b in range(a + 1, spread):
            _reduce(factor, i, b)


@inner
def _reduce(factor: Array, j: int, a: int) -> None:
    """Subtract the share of column j from column a of the corner."""
    spread = factor.shape[1] // 2
    i, slot = len(factor) - spread + a, spread + 1 + a
    entry = conj(load(factor, (j, slot)))
    store(factor, (i, 0), load(factor, (i, 0)) - abs2(entry))
    for below in range(slot + 1, 2 * spread + 1):
        store(factor, (i, below), minus(load(factor, (i, below)), load(factor, (j, below)), entry))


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
