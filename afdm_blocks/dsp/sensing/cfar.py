"""Cell-averaging CFAR: the noise around each cell of a map, and the thresholds over it."""

import math
from functools import lru_cache

import numpy as np
from scipy import optimize

from afdm_blocks.checks import Array, real
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.sensing.grid import RadarGrid
from afdm_blocks.dsp.sensing.interval import Interval

#: Resolution cells on each side: of the guard, and of the whole window. That leaves 264.
_GUARD, _WINDOW = 2, 8


def checked_pfa(pfa: float) -> float:
    return real("pfa", pfa, 1e-15, 1e-2)


class Window:
    """The training cells of each cell of a map. Near the map's edges they are fewer.

    Attributes:
        training: For each cell, how many independent ones they are worth.
    """

    def __init__(self, grid: RadarGrid, wide: float, high: float) -> None:
        self._reaches = tuple(round(n * size) for n in (_WINDOW, _GUARD) for size in (high, wide))
        gains = np.repeat(grid.noise_gains[:, None], len(grid.delays), 1).astype(np.float32)
        counts = _ring_sums(gains, *self._reaches)
        self.training = np.maximum(counts / (wide * high), 1)
        self._shares = np.divide(1, counts, out=np.zeros_like(counts), where=counts > 0.5)
        self._factors: dict[float, Array] = {}

    def noise(self, power: Array) -> Array:
        """Their mean power. Where there are none, a cell is its own, and is never detected."""
        return np.where(self._shares, _ring_sums(power, *self._reaches) * self._shares, power)

    def factors(self, pfa: float) -> Array:
        """The multiples of that mean which a cell of noise passes with the probability `pfa`."""
        if pfa not in self._factors:
            self._factors[pfa] = self.training * np.expm1(-math.log(pfa) / self.training)
        return self._factors[pfa]


_windows = lru_cache(maxsize=4)(Window)


def window_of(interval: Interval) -> Window:
    grid, (delay, doppler) = interval.grid, interval.resolution
    sizes = 2 * delay, doppler / float(grid.dopplers[1] - grid.dopplers[0])
    return _windows(grid, *(float(f"{size:.2g}") for size in sizes))


@lru_cache(maxsize=4096)
def peak_factor(pfa: float, training: int) -> float:
    """The factor for peaks that are refined off the grid, for `pfa` of them per resolution cell.

    Noise has more such peaks than cells above a threshold u: (π/6)·(2u − 1)·exp(−u) in each
    resolution cell, by the Euler characteristic of a χ² field. This averages that over the gamma
    distribution of the noise's estimate.
    """

    def excess(u: float) -> float:
        base = 1 + u / training
        return math.log(math.pi / 6 * (2 * u / base - 1) / pfa) - training * math.log(base)

    return float(optimize.brentq(excess, 2, 1e17))


@kernel
def _ring_sums(power: Array, high: int, wide: int, guard_high: int, guard_wide: int) -> Array:
    """The sum over each cell's window without its guard, from a summed-area table."""
    rows, columns = power.shape
    table, out = np.zeros((rows + 1, columns + 1)), np.empty_like(power)
    for i in range(rows):
        total = 0.0
        for j in range(columns):
            total += power[i, j]
            table[i + 1, j + 1] = table[i, j + 1] + total
    outer, inner = np.empty(columns + 1), np.empty(columns + 1)
    for i in range(rows):
        top, bottom = table[min(i + high + 1, rows)], table[max(i - high, 0)]
        above, below = table[min(i + guard_high + 1, rows)], table[max(i - guard_high, 0)]
        for j in range(columns + 1):
            outer[j], inner[j] = top[j] - bottom[j], above[j] - below[j]
        for j in range(columns):
            total = outer[np.uint64(min(j + wide + 1, columns))]
            total -= outer[np.uint64(max(j - wide, 0))]
            total -= inner[np.uint64(min(j + guard_wide + 1, columns))]
            out[i, j] = max(total + inner[np.uint64(max(j - guard_wide, 0))], 0.0)
    return out


@kernel
def peaks(power: Array, noise: Array, factor: float) -> list[tuple[float, int, int]]:
    """The power, row and column of each local maximum that is over `factor` times the noise."""
    found = []
    for i in range(power.shape[0]):
        for j in range(power.shape[1]):
            if power[i, j] > factor * noise[i, j]:
                around = power[max(i - 1, 0) : i + 2, max(j - 1, 0) : j + 2]
                if power[i, j] >= around.max():
                    found.append((float(power[i, j]), i, j))
    return found
