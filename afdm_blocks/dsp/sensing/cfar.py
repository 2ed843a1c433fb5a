"""Cell-averaging CFAR: the noise around each cell of a map, and the thresholds over it."""

import math
from functools import lru_cache

import numpy as np

from afdm_blocks.checks import Array, real
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.sensing.grid import RadarGrid
from afdm_blocks.dsp.sensing.interval import Interval

#: Resolution cells on each side: of the guard, and of the whole window. That leaves 264.
_GUARD, _WINDOW = 2, 8
#: The share of the noise's peaks that are reported, as measured from 1e-3 to 1e-5. A peak's
#: sidelobes raise its own threshold, and some peaks are subtracted as the sidelobes of others.
_REPORTED = 0.92


def checked_pfa(pfa: float) -> float:
    return real("pfa", pfa, 1e-15, 1e-2)


class Window:
    """The training cells of each cell of a map. Near the map's edges they are fewer.

    Attributes:
        training: For each cell, how many independent ones they are worth.
    """

    def __init__(self, grid: RadarGrid, wide: float, high: float) -> None:
        axes = (high, len(grid.dopplers)), (wide, len(grid.delays))
        self._reaches = [
            min(round(n * size), most) for n in (_WINDOW, _GUARD) for size, most in axes
        ]
        gains = np.repeat(grid.noise_gains[:, None], len(grid.delays), 1).astype(np.float32)
        counts = _ring_sums(gains, *self._reaches)
        self.training = np.maximum(counts / (wide * high), 1)
        self._shares = np.divide(1, counts, out=np.zeros_like(counts), where=counts > 0.5)
        self.most_training, self._alone = float(self.training.max()), np.flatnonzero(counts <= 0.5)
        self._factors: dict[float, Array] = {}

    def noise(self, power: Array) -> Array:
        """Their mean power. Where there are none, a cell is its own, and is never detected."""
        noise = _ring_sums(power, *self._reaches)
        noise *= self._shares
        noise.flat[self._alone] = power.flat[self._alone]
        return noise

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
    wanted = pfa / _REPORTED

    def excess(u: float) -> float:
        base = 1 + u / training
        return math.log(math.pi / 6 * (2 * u / base - 1) / wanted) - training * math.log(base)

    from scipy import optimize  # It would add a fifth of a second to the start of every command.

    return float(optimize.brentq(excess, 2, 1e17))


@kernel
def _ring_sums(power: Array, high: int, wide: int, guard_high: int, guard_wide: int) -> Array:
    """The sum over each cell's window without its guard, from a summed-area table."""
    rows, columns = power.shape
    # The table runs on past both sides, so that the loops along a row have no branch.
    table, out = np.zeros((rows + 1, columns + 1 + 2 * wide)), np.empty_like(power)
    for i in range(rows):
        total, before, line = 0.0, table[i, wide + 1 :], table[i + 1, wide + 1 :]
        for j in range(columns):
            total += power[i, j]
            line[j] = before[j] + total
        line[columns:] = line[columns - 1]
    far, left, right = (
        np.uint64(2 * wide + 1),
        np.uint64(wide - guard_wide),
        np.uint64(wide + guard_wide + 1),
    )
    for i in range(rows):
        top, bottom = table[min(i + high + 1, rows)], table[max(i - high, 0)]
        above, below = table[min(i + guard_high + 1, rows)], table[max(i - guard_high, 0)]
        for j in range(np.uint64(columns)):
            outer = (top[j + far] - bottom[j + far]) - (top[j] - bottom[j])
            inner = (above[j + right] - below[j + right]) - (above[j + left] - below[j + left])
            out[i, j] = max(outer - inner, 0.0)
    return out


@kernel
def peaks(power: Array, noise: Array, factor: float) -> list[tuple[float, int, int, float, float]]:
    """Each local maximum over `factor` times the noise: its power, row and column.

    Parabolas through its neighbours give that power, and then its offsets from that cell.
    """
    found = []
    for i in range(power.shape[0]):
        for j in range(power.shape[1]):
            if power[i, j] > factor * noise[i, j]:
                around = power[max(i - 1, 0) : i + 2, max(j - 1, 0) : j + 2]
                if power[i, j] >= around.max():
                    (down, gain), (across, more) = _vertex(power[:, j], i), _vertex(power[i], j)
                    found.append((power[i, j] * gain * more, i, j, down, across))
    return found


@kernel
def _vertex(power: Array, at: int) -> tuple[float, float]:
    """The offset and the gain in power of the top of a parabola through three magnitudes."""
    if at == 0 or at == len(power) - 1:
        return 0.0, 1.0
    before, after = np.sqrt(power[at - 1] / power[at]), np.sqrt(power[at + 1] / power[at])
    offset = (after - before) / max(2 * (2.0 - before - after), 1e-6)
    return offset, (1 + offset * (after - before) / 4) ** 2
