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
PAD = 48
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
        energy: Of the reference, without the first `blanked` samples.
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
    energy: float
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
    def is_silent(self) -> bool:
        """Whether the map is all zeros. One cell nearly always shows that it is not."""
        return not (self.power.item(0) or self.power.any())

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

    def is_searched(self, delay: float, doppler: float) -> bool:
        """Whether that place is within the `cells`."""
        grid, (wide, high) = self.grid, self.resolution
        in_range = abs(2 * delay - grid.max_delay) <= grid.max_delay + wide
        return in_range and abs(doppler) <= grid.max_doppler + high / 2


def cramer_rao(snr: float) -> float:
    """The least RMSE of one target's delay or Doppler in resolution cells, at that total SNR."""
    return math.sqrt(6 / snr) / (2 * math.pi)


def origin(grid: RadarGrid) -> int:
    """The place of the interval's first sample in `Interval.phases`."""
    return len(grid.delays) // 2 - MARGIN + PAD


def context(grid: RadarGrid) -> tuple[int, int]:
    """The samples that `upsampled` needs before and after an interval.

    A signal that fills the band has a slowly decaying interpolation kernel, so they are many.
    """
    tails = min(max(grid.interval // 8, 256), 4096)
    before = origin(grid) + tails
    length = fft.next_fast_len(before + grid.interval + MARGIN + PAD + tails, real=True)
    return before, length - before - grid.interval


def upsampled(grid: RadarGrid, windows: Array, blanked: Array) -> tuple[Array, Array]:
    """The `phases` of intervals, and each one's `bandwidth`, `duration` and `energy`.

    `windows` has each one's reference with the `context`. The rows of `phases` are the real and
    imaginary parts of x(n), and then those of x(n + ½).
    """
    (count, length), before, start = windows.shape, context(grid)[0], origin(grid)
    phases = np.empty((count, 4, start + grid.interval + MARGIN + PAD), np.float32)
    spectra, measures = fft.fft(windows), np.empty((count, 3))
    for spectrum, window, skipped, row in zip(spectra, windows, blanked, measures, strict=True):
        own = window[before : before + grid.interval]
        row[:] = _width(spectrum, length // 2), _width(own, 0), np.vdot(*[own[skipped:]] * 2).real
    spectra *= _half_sample(length)
    for on, between, out in zip(windows, fft.ifft(spectra, overwrite_x=True), phases, strict=True):
        _split(on[before - start :], out[0], out[1])
        _split(between[before - start :], out[2], out[3])
    return phases, measures


@kernel
def _split(samples: Array, real: Array, imag: Array) -> None:
    for n in range(len(real)):
        real[n], imag[n] = samples[n].real, samples[n].imag


@lru_cache(maxsize=4)
def _half_sample(length: int) -> Array:
    return np.asarray(np.exp(1j * np.pi * fft.fftfreq(length)), np.complex64)


@kernel
def _width(values: Array, turn: int) -> float:
    """√12 times the RMS width of their power over their length, after a cyclic shift by `turn`."""
    count, sums = len(values), np.zeros((3, 64))  # So many sums run side by side.
    for part, place in ((values[count - turn :], 0), (values[: count - turn], turn)):
        for at in range(0, len(part), 64):
            some = part[at : at + 64]
            for i in range(len(some)):
                power = np.float64(some[i].real) ** 2 + np.float64(some[i].imag) ** 2
                x = (np.float64(place + at) + np.int32(i)) * (1 / count) - 0.5
                sums[0, i] += power
                sums[1, i] += power * x
                sums[2, i] += power * x * x
    total, first, second = sums[0].sum(), sums[1].sum(), sums[2].sum()
    if not total:
        return 1.0
    width = math.sqrt(12 * max(second / total - (first / total) ** 2, 1e-9))
    return 1.0 if _FULL < width < 1 / _FULL else width
