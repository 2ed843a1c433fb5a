"""One coherent processing interval: its samples, its map, and what the detector made of it."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.sensing.grid import MARGIN, RadarGrid

#: Samples of the reference that are kept beyond the map's delays, for the kernels to reach into.
_PAD = 48
#: A bandwidth or a duration above this share is taken as whole. Random data varies so much.
_FULL = 0.96


@dataclass
class Interval:
    """What a target estimator is given. Delays are in samples, Dopplers in cycles per sample.

    Attributes:
        echo: complex64 (samples,). The first `blanked` are 0.
        phases: The reference around the interval, at whole and at half samples. See `upsampled`.
        bandwidth: √12 times the reference's RMS bandwidth, over the sample rate. 1 if it is flat.
        duration: Likewise in time, over the interval.
        blanked: Samples at the start of a stream, which echo a reference that is unknown.
        power: The matched filter's map, with a row for each of `grid.dopplers` and a column for
            each of `grid.delays`. White noise gives it the mean of its power per sample.
        noise: The CFAR detector's estimate of that mean, for each cell.
        detected: Whether each cell passed the detector's threshold.
        pfa: The probability of false alarm that was asked for.
    """

    grid: RadarGrid
    echo: Array
    phases: Array
    bandwidth: float
    duration: float
    blanked: int = 0
    power: Any = None
    noise: Any = None
    detected: Any = None
    pfa: float = 1e-6

    @property
    def reference(self) -> Array:
        """The samples that were sent during the interval."""
        start = origin(self.grid)
        re, im = self.phases[:2, start : start + self.grid.interval]
        return np.asarray(re + 1j * im)

    @property
    def resolution(self) -> tuple[float, float]:
        """The size of a resolution cell, in delay and in Doppler."""
        return 1 / self.bandwidth, 1 / (self.duration * self.grid.interval)

    @property
    def cells(self) -> float:
        """The resolution cells of the search, which reaches half of one past its limits."""
        delay, doppler = self.resolution
        dopplers = min(2 * self.grid.max_doppler + doppler, 1) / doppler
        return (self.grid.max_delay / delay + 1) * dopplers

    def is_searched(self, delay: Any, doppler: Any) -> Any:
        """Whether those places are within the `cells`."""
        grid, (wide, high) = self.grid, self.resolution
        in_range = np.abs(2 * delay - grid.max_delay) <= grid.max_delay + wide
        return in_range & (np.abs(doppler) <= grid.max_doppler + high / 2)


def cramer_rao(snr: float) -> float:
    """The least RMSE of one target's delay or Doppler in resolution cells, at that total SNR."""
    return math.sqrt(6 / snr) / (2 * math.pi)


def origin(grid: RadarGrid) -> int:
    """The place of the interval's first sample in `Interval.phases`."""
    return int(grid.delays[-1]) + _PAD


def context(grid: RadarGrid) -> tuple[int, int]:
    """The samples that `upsampled` needs before and after an interval.

    A signal that fills the band has a slowly decaying interpolation kernel, so they are many.
    """
    tails = min(max(grid.interval // 8, 256), 4096)
    before = origin(grid) + tails
    length = fft.next_fast_len(before + grid.interval + MARGIN + _PAD + tails, real=True)
    return before, length - before - grid.interval


def upsampled(grid: RadarGrid, window: Array) -> tuple[Array, float, float]:
    """An interval's `phases`, `bandwidth` and `duration`, from its reference with the `context`.

    The rows of `phases` are the real and imaginary parts of x(n), and then those of x(n + ½).
    """
    spectrum, before = fft.fft(window), context(grid)[0]
    bandwidth = _width(spectrum, len(window) // 2)
    spectrum *= _half_sample(len(window))
    kept = slice(before - origin(grid), before + grid.interval + MARGIN + _PAD)
    on, between = window[kept], fft.ifft(spectrum, overwrite_x=True)[kept]
    phases = np.array([on.real, on.imag, between.real, between.imag])
    return phases, bandwidth, _width(window[before : before + grid.interval], 0)


@lru_cache(maxsize=4)
def _half_sample(length: int) -> Array:
    return np.asarray(np.exp(1j * np.pi * fft.fftfreq(length)), np.complex64)


@kernel
def _width(values: Array, turn: int) -> float:
    """√12 times the RMS width of their power over their length, after a cyclic shift by `turn`."""
    count, total, first, second = len(values), 0.0, 0.0, 0.0
    for i in range(count):
        power = float(values[i].real) ** 2 + float(values[i].imag) ** 2
        place = (i + turn - count * (i + turn >= count)) * (1 / count) - 0.5
        total, first, second = total + power, first + power * place, second + power * place**2
    if not total:
        return 1.0
    width = math.sqrt(12 * max(second / total - (first / total) ** 2, 1e-9))
    return 1.0 if _FULL < width < 1 / _FULL else width
