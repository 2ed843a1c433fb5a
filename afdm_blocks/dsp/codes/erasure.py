"""A Reed–Solomon erasure code over GF(2¹⁶): any K of 65,536 rows give back K source symbols.

Rows 0 to K − 1 are the source symbols (`pieces`) themselves, and row r ≥ K is Σ piece[j]/(r ⊕ j). A
source symbol is a run of 16-bit elements, low byte first.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel

ROWS = 2**16
#: x¹⁶ + x¹² + x³ + x + 1, of which x is a primitive root.
_POLYNOMIAL = 0x1100B
_ORDER = ROWS - 1


def rebuild(rows: ArrayLike, pieces: Array, wanted: ArrayLike) -> Array:
    """The `wanted` rows, from K other ones: `pieces` is (K, an even number of bytes) uint8.

    >>> pieces = np.frombuffer(b"afdmchip", np.uint8).reshape(2, 4)
    >>> repair = rebuild([0, 1], pieces, [2, 900])
    >>> rebuild([2, 900], repair, [0, 1]).tobytes()
    b'afdmchip'
    """
    have, want = np.asarray(rows, np.int64), np.asarray(wanted, np.int64)
    both = np.concatenate([have, want])
    if len(have) != len(pieces) or len(np.unique(both)) < len(both) or (both >> 16).any():
        raise ValueError(f"give a piece for each row, and no row twice or beyond {ROWS - 1}")
    lacking = np.ones(len(have), bool)
    lacking[have[have < len(have)]] = False
    powers, logs = _tables()
    weights = _weights(both, np.flatnonzero(lacking), have[have >= len(have)], logs)
    elements = np.require(np.ascontiguousarray(pieces).view("<u2"), np.uint16, ["C", "A", "W"])
    out = np.empty((len(want), elements.shape[1]), np.uint16)
    _combine(elements, both, weights, powers, logs, out)
    return out.astype("<u2", copy=False).view(np.uint8)


@cache
def _tables() -> tuple[Array, Array]:
    """The powers of x, and their logarithms. log 0 is stored as 0, so products skip a factor 0."""
    powers = [1]
    while len(powers) < _ORDER:
        powers.append(powers[-1] << 1 ^ _POLYNOMIAL * (powers[-1] >> 15))
    logs = np.zeros(ROWS, np.uint16)
    logs[powers] = np.arange(_ORDER)
    return np.array(powers, np.uint16), logs


@kernel
def _weights(rows: Array, lacking: Array, repairs: Array, logs: Array) -> Array:
    """log w(r), where Lagrange's formula gives row t as Σ row[r]·w(r)/(w(t)·(r ⊕ t))."""
    weights = np.empty(len(rows), np.int64)
    for i, row in enumerate(rows):
        total = np.int64(0)
        for j in range(len(lacking)):
            total += np.int64(logs[row ^ lacking[j]]) - np.int64(logs[row ^ repairs[j]])
        weights[i] = total % _ORDER
    return weights


@kernel
def _combine(
    pieces: Array, rows: Array, weights: Array, powers: Array, logs: Array, out: Array
) -> None:
    """Sum the rows by each nibble of their coefficients, so that only those sums are multiplied."""
    count, length = pieces.shape
    sums = np.empty((64, length), np.uint16)
    for t in range(len(out)):
        sums[:] = 0
        for i in range(count):
            log = weights[i] - weights[count + t] - np.int64(logs[rows[i] ^ rows[count + t]])
            factor = np.int64(powers[log % _ORDER])
            for nibble in range(4):
                place = 16 * nibble + (factor >> 4 * nibble & 15)
                for e in range(length):
                    sums[place, e] ^= pieces[i, e]
        total = out[t]
        total[:] = 0
        for bit in range(15, -1, -1):
            for e in range(length):
                total[e] = total[e] << 1 ^ _POLYNOMIAL * (total[e] >> 15)
            for value in range(16):
                if value >> bit % 4 & 1:
                    for e in range(length):
                        total[e] ^= sums[bit // 4 * 16 + value, e]
