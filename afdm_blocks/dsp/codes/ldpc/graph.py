"""From a codeword's sizes to its parity checks, its encoding steps and its rate matching.

A codeword's bits are numbered with the k information bits first and the parity bits after them.
Filler bits are known zeros, so they get no number and are in no check. `bg1.csv` and `bg2.csv` are
the standard's two base graphs: row, column, and the shift for each set of lifting sizes.
"""

import functools
from collections.abc import Sequence
from importlib import resources
from typing import NamedTuple

import numpy as np

from afdm_blocks.checks import Array

#: Each lifting size, in rising order, and its set.
LIFTINGS = dict(
    sorted(
        (odd << doublings, number)
        for number, odd in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
        for doublings in range(8)
        if odd << doublings <= 384
    )
)
#: Columns of information bits in each base graph.
COLUMNS = {1: 22, 2: 10}
LONGEST_RUN = 16
#: The first rows share their parity bits. Every later row has a column of its own.
_CORE = 4
_FILLER = -1


class Lists(NamedTuple):
    """Lists of bits, end to end: list i is bits[bounds[i] : bounds[i + 1]]."""

    bounds: Array
    bits: Array


class Graph(NamedTuple):
    k: int
    bits_per_symbol: int
    #: How many bits are numbered. Parity bits that are never sent or needed are left out.
    size: int
    #: The bits of each list add up to 0. The decoder takes them in this order.
    checks: Lists
    #: The same checks, compressed. A run is a check and those whose bits are 1, 2, ... higher.
    runs: Lists
    run_lengths: Array
    #: The last bit of each list is the sum of the others, which earlier lists have set.
    steps: Lists
    #: The bit that is sent in each of the n places.
    sent: Array


def choose(k: int, n: int) -> tuple[int, int]:
    """The base graph and the lifting size, for a k that fits.

    >>> choose(1024, 2048), choose(768, 1024)
    ((2, 104), (1, 36))
    """
    if k <= 292 or (k <= 3824 and 100 * k <= 67 * n) or 4 * k <= n:
        base, filled = 2, 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    else:
        base, filled = 1, 22
    return base, next(z for z in LIFTINGS if filled * z >= k)


@functools.lru_cache(maxsize=64)
def build(k: int, n: int, bits_per_symbol: int) -> Graph:
    """The graph of one code. Its arrays are shared, so nobody may write to them."""
    base, z = choose(k, n)
    table, first = _table(base), COLUMNS[base]
    rows, columns, shifts = table[:, 0], table[:, 1], table[:, 2 + LIFTINGS[z]] % z
    places = columns[:, None] * z + (np.arange(z) + shifts[:, None]) % z
    # For each entry of the base graph, the bit that it gives to each of its row's z checks.
    bits = np.where(
        places < first * z, np.where(places < k, places, _FILLER), places - first * z + k
    )

    buffer = np.arange(min(2 * z, k), k + (rows[-1] + 1) * z)
    sent = np.resize(buffer, n).reshape(bits_per_symbol, -1).T.ravel()
    parities = max(_CORE * z, int(sent.max()) + 1 - k)
    checks = [bits[rows == row, : parities - row * z] for row in range(-(-parities // z))]

    # In the core's sum all parity cancels but one shift of the first column, which is there thrice.
    thrice = np.flatnonzero((rows < _CORE) & (columns == first))
    (odd,) = (entry for entry in thrice if np.sum(shifts[thrice] == shifts[entry]) == 1)
    summed = np.vstack([bits[(rows < _CORE) & (columns < first)], bits[odd]])
    steps = [summed, *checks[: _CORE - 1], *checks[_CORE:]]
    # Rows with fewer of the punctured first bits are more informative at first, so they go first.
    checks.sort(key=lambda row: (np.sum((row[:, 0] >= 0) & (row[:, 0] < buffer[0])), len(row)))
    heads = [_heads(row) for row in checks]
    runs = _lists([row[:, head] for row, head in zip(checks, heads, strict=True)])
    lengths = np.diff(np.flatnonzero(np.concatenate([*heads, [True]])))
    lists = _lists(checks), runs, lengths, _lists(steps)
    return Graph(k, bits_per_symbol, k + parities, *lists, sent.astype(np.uint32))


def solvable(graph: Graph) -> bool:
    """Whether the checks recover every punctured bit, one at a time, from error-free sent bits."""
    unknown = np.ones(graph.size, np.int32)
    unknown[graph.sent] = 0
    bounds, bits = (array.astype(np.intp) for array in graph.checks)
    while unknown.any():
        alone = np.repeat(np.add.reduceat(unknown[bits], bounds[:-1]) == 1, np.diff(bounds))
        if not alone.any():
            return False
        unknown[bits[alone]] = 0
    return True


@functools.cache
def _table(base: int) -> Array:
    lines = (resources.files(__package__) / f"bg{base}.csv").read_text().splitlines()
    return np.loadtxt(lines, np.int64, delimiter=",", skiprows=1)


def _heads(row: Array) -> Array:
    """Which of a row's checks start a run."""
    before, after = row[:, :-1], row[:, 1:]
    follows = np.all(after == np.where(before == _FILLER, _FILLER, before + 1), axis=0)
    places = np.arange(row.shape[1])
    latest = np.maximum.accumulate(np.where(np.append(False, follows), 0, places))
    return np.asarray((places - latest) % LONGEST_RUN == 0)


def _lists(blocks: Sequence[Array]) -> Lists:
    """A list from each column of each block, without its fillers."""
    lengths = np.concatenate([[0], *(np.sum(block != _FILLER, axis=0) for block in blocks)])
    bits = np.concatenate([block.T.ravel() for block in blocks])
    return Lists(np.cumsum(lengths).astype(np.uint32), bits[bits != _FILLER].astype(np.uint32))
