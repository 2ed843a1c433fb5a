"""Cell-averaging CFAR: the noise around each cell of a map, and the thresholds over it."""

import math
from functools import cache, lru_cache
from typing import Any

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
        axes = tuple(zip((high, wide), grid.shape, strict=True))
        self._reaches = tuple(
            min(round(n * size), most) for n in (_WINDOW, _GUARD) for size, most in axes
        )
        gains = np.repeat(grid.noise_gains[:, None], len(grid.delays), 1).astype(np.float32)
        self._shares = np.ones_like(gains)
        counts = self.noise(gains, np.empty_like(gains))
        self.training = np.maximum(counts / (min(wide, len(grid.delays)) * high), 1)
        self._shares = np.divide(1, counts, out=np.zeros_like(counts), where=counts > 0.5)
        self.factors, self.peak_factors = cache(self._factors), cache(self._peak_factors)

    def noise(self, power: Array, out: Array, floor: float = 0.0) -> Array:
        """Their mean power, in `out`. A cell that has none is its own, and is never detected."""
        _ring_means(power, self._reaches, self._shares, np.float32(floor), out)
        return out

    def _factors(self, pfa: float) -> Array:
        """The multiples of that mean which a cell of noise passes with the probability `pfa`."""
        return np.asarray(self.training * np.expm1(-math.log(pfa) / self.training), np.float32)

    def _peak_factors(self, pfa: float) -> tuple[Array, float]:
        """Each cell's `peak_factor`, and the lowest of them."""
        counts, cells = np.unique(self.training.round(), return_inverse=True)
        factors = np.array([peak_factor(pfa, int(each)) for each in counts])
        return factors[cells].reshape(self.training.shape), float(factors.min())


_windows = lru_cache(maxsize=4)(Window)


def window_of(interval: Interval) -> Window:
    (delay, doppler), grid = interval.resolution, interval.grid
    return _windows(grid, float(f"{2 * delay:.2g}"), float(f"{doppler / grid.row_step:.2g}"))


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
def _ring_means(
    power: Array, reaches: tuple[int, ...], shares: Array, floor: Any, out: Array
) -> None:
    """The sum over each cell's window without its guard, times its share."""
    (rows, columns), (high, wide, guard_high, guard_wide) = power.shape, reaches
    # Sums down each column, and those summed along the row. They run on past both sides.
    down, along = np.zeros((2, columns)), np.zeros((2, columns + 1 + 2 * wide))
    outer, inner = along[0, wide + 1 :], along[1, wide + 1 :]
    far, left, right = along[0, 2 * wide + 1 :], along[1, wide - guard_wide :], inner[guard_wide:]
    for i in range(-high, rows):
        for k, reach in enumerate((high, guard_high)):
            for row, sign in ((i + reach, 1.0), (i - reach - 1, -1.0)):
                for j in range(columns if 0 <= row < rows else 0):
                    down[k, j] += sign * power[row, j]
        if i < 0:
            continue
        window = guard = 0.0
        for j in range(columns):
            outer[j] = window = window + down[0, j]
            inner[j] = guard = guard + down[1, j]
        outer[columns:], inner[columns:] = window, guard
        for j in range(columns):
            ring = np.float32((far[j] - along[0, j]) - (right[j] - left[j]))
            out[i, j] = max(ring * shares[i, j] if shares[i, j] else power[i, j], floor)


@kernel
def peaks(power: Array, noise: Array, factors: Array, factor: float) -> Array:
    """The local maxima over `factor` times the noise, each refined by two parabolas.

    Each has a row: its power, its threshold by the `factors`, its row from the middle one, and its
    column.
    """
    found = []
    for i in range(power.shape[0]):
        passed = np.int32(0)  # Most rows have none, and a loop that only counts is fast.
        for j in range(power.shape[1]):
            passed |= power[i, j] > np.float32(factor) * noise[i, j]
        for j in range(power.shape[1] if passed else 0):
            if power[i, j] > factor * noise[i, j]:
                around = power[max(i - 1, 0) : i + 2, max(j - 1, 0) : j + 2]
                if power[i, j] >= around.max():
                    (down, gain), (across, more) = _vertex(power[:, j], i), _vertex(power[i], j)
                    found.append(power[i, j] * gain * more)
                    found.append(factors[i, j] * noise[i, j])
                    found.append(i + down - len(power) // 2)
                    found.append(j + across)
    return np.array(found).reshape(-1, 4)


@kernel
def _vertex(power: Array, at: int) -> tuple[float, float]:
    """The offset and the gain in power of the top of a parabola through three magnitudes."""
    if at == 0 or at == len(power) - 1:
        return 0.0, 1.0
    before, after = np.sqrt(power[at - 1] / power[at]), np.sqrt(power[at + 1] / power[at])
    offset = (after - before) / max(2 * (2.0 - before - after), 1e-6)
    return offset, (1 + offset * (after - before) / 4) ** 2
