"""The cells of a range-Doppler map, and their meaning in metres and metres a second."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.constants import c

from afdm_blocks.checks import Array, real, whole

MIN_INTERVAL, MAX_INTERVAL = 64, 2**21
MAX_DELAY, MAX_STATIC_DELAY = 4096, 1024
MAX_CELLS = 2**22
#: Resolution cells by which the map passes the search, so that a target there is subtracted too.
MARGIN = 3
#: The least resolution cells on each side of zero Doppler, for the CFAR detector's window.
_LEAST_DOPPLERS = 8
#: The most cycles that a Doppler turns within a block of samples. That loses 0.4 dB.
_BLOCK_CYCLES = 1 / 6


class Target(NamedTuple):
    """A point target, with either an SNR or a cross-section.

    Attributes:
        range: In metres. It stays there: the speed shows only as a Doppler shift.
        speed: The range rate in metres a second, positive when it recedes.
        snr: In dB, after integration over an interval.
        rcs: The radar cross-section in m².
    """

    range: float
    speed: float
    snr: float | None = None
    rcs: float | None = None


@dataclass(frozen=True)
class RadarGrid:
    """What a radar searches. Its map has at least two cells per resolution cell on each axis.

    The delay is 2R/c. The speed is the range rate, so the Doppler in Hz is −2v·carrier/c.

    Attributes:
        rate, carrier: In Hz.
        interval: The samples that are integrated coherently.
        max_range: In metres, from 0.
        max_speed: In metres a second, in both directions.
        remove_static: Whether all that has no Doppler is projected out of the echo.

    >>> grid = RadarGrid(93.1e6, 24e9, 256 * (4096 + 256), max_range=400, max_speed=300)
    >>> round(grid.range_of(1), 2), round(grid.speed_of(-1 / grid.interval), 2)
    (1.61, 0.52)
    """

    rate: float
    carrier: float
    interval: int
    max_range: float
    max_speed: float
    remove_static: bool = False

    def __post_init__(self) -> None:
        checked = {
            "rate": real("rate (Hz)", self.rate, 1e-3, 1e13),
            "carrier": real("carrier (Hz)", self.carrier, 1, 1e16),
            "interval": whole("interval (samples)", self.interval, MIN_INTERVAL, MAX_INTERVAL),
            "max_range": real("max_range (m)", self.max_range, 0, 1e15),
            "max_speed": real("max_speed (m/s)", self.max_speed, 0, 1e15),
            "remove_static": bool(self.remove_static),
        }
        vars(self).update(checked)
        if self.max_delay > (most := MAX_STATIC_DELAY if self.remove_static else MAX_DELAY):
            raise ValueError(
                f"max_range is {self.max_delay:,.0f} samples of delay, over the limit of {most:,}"
                f"{' with remove_static' * self.remove_static}: lower it to "
                f"{math.floor(self.range_of(most)):,} m"
            )
        if (cells := math.prod(self.shape)) > MAX_CELLS:
            raise ValueError(
                f"the map would have {cells:,} cells, over the limit of {MAX_CELLS:,}: lower "
                "max_range, max_speed or interval"
            )

    def delay_of(self, metres: float) -> float:
        return 2 * metres / c * self.rate

    def doppler_of(self, speed: float) -> float:
        return -2 * speed / c * self.carrier / self.rate

    def range_of(self, delay: float) -> float:
        return delay / self.delay_of(1)

    def speed_of(self, doppler: float) -> float:
        return doppler / self.doppler_of(1)

    def cell(self, delay: float, doppler: float) -> tuple[int, int]:
        """The row and the column of the map that are nearest."""
        rows, columns = self.shape
        row, column = round(doppler / self.row_step) + rows // 2, round(2 * (delay + MARGIN))
        if 0 <= row < rows and 0 <= column < columns:
            return row, column
        return min(max(row, 0), rows - 1), min(max(column, 0), columns - 1)

    @cached_property
    def row_step(self) -> float:
        """The Doppler from one row of the map to the next."""
        return 1 / math.prod(self.transform)

    @cached_property
    def shape(self) -> tuple[int, int]:
        """Of the map."""
        return len(self.dopplers), len(self.delays)

    @cached_property
    def max_delay(self) -> float:
        return self.delay_of(self.max_range)

    @cached_property
    def max_doppler(self) -> float:
        return min(0.5, self.doppler_of(-self.max_speed))

    @cached_property
    def delays(self) -> Array:
        """Of the map's columns, in steps of half a sample."""
        return np.arange(-2 * MARGIN, 2 * (math.ceil(self.max_delay - 1e-6) + MARGIN) + 1) / 2

    @cached_property
    def _doppler_reach(self) -> float:
        return max(self.max_doppler + MARGIN / self.interval, _LEAST_DOPPLERS / self.interval)

    @cached_property
    def transform(self) -> tuple[int, int]:
        """The samples that are summed into a block, and the size of the FFT over the blocks."""
        longest = max(1, int(_BLOCK_CYCLES / self._doppler_reach))
        size = 2 ** math.ceil(math.log2(2 * self.interval / longest))
        return -(-2 * self.interval // size), size

    @cached_property
    def dopplers(self) -> Array:
        """Of the map's rows."""
        block, size = self.transform
        side = min(math.ceil(self._doppler_reach * block * size), size // 2)
        return np.arange(-side, min(side + 1, size // 2)) / (block * size)

    @cached_property
    def noise_gains(self) -> Array:
        """The share of the noise that each row keeps. `remove_static` leaves a notch."""
        return np.asarray(1 - self.remove_static * np.sinc(self.dopplers * self.interval) ** 2)
