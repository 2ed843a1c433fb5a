"""Measures the level of the loudest samples, and echoes that are too long for any prefix."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from afdm_blocks.air.acquisition.cleaning.windows import WindowedStage
from afdm_blocks.checks import Array

#: The delays in symbols that count. Beyond the second, one burst's preamble repeats another's.
_SHORTEST, _LONGEST = 28, 1000
#: The least squared correlation at those delays. The longest cyclic prefix gives 0.04.
_HARMFUL = 0.06
#: Symbols of delay that are summed, and how far above chance such a sum must stand.
_CELL, _THRESHOLD = 2, 6.0
#: The parts of a window, and of its spectrum, whose powers are taken to be even.
_PARTS = 256


class Echoes(NamedTuple):
    """How long the echoes last, in samples and roughly in symbols."""

    samples: int
    symbols: float


class EchoMeter(WindowedStage):
    """Changes no sample. It measures a window only if that is louder than all before it.

    Attributes:
        power, echoes: Those of that window.
    """

    def __init__(self, size: int) -> None:
        super().__init__(size, look_ahead=False)
        self.power = 0.0
        self.echoes: Echoes | None = None

    def _clean(self, window: Array, start: int) -> Array:
        return window[start:]

    def _learn(self, window: Array) -> None:
        if len(window) < self._size // 8:
            return
        with np.errstate(all="ignore"):
            power = float(window[::67].astype(complex).var())
        if 1.5 * self.power < power < 1e25:
            whole = window[: len(window) // _PARTS * _PARTS].astype(complex)
            if math.isfinite(power := float(whole.var())) and power:
                self.power, self.echoes = power, measure_echoes(whole - whole.mean())


def measure_echoes(samples: Array) -> Echoes | None:
    """The echoes in a signal's autocorrelation, which shows them whatever the signal's format."""
    spectrum = np.abs(fft.fft(samples)) ** 2
    if abs(samples @ samples) > 0.99 * np.vdot(samples, samples).real:
        spectrum[len(samples) // 2 :] = 0  # Real samples hold everything twice.
    period = _unevenness(spectrum.reshape(_PARTS, -1).mean(axis=1))
    duty = _unevenness(np.mean(np.abs(samples.reshape(16, -1)) ** 2, axis=1))
    correlation = np.abs(fft.ifft(spectrum) / spectrum.mean()) ** 2
    width, first = math.ceil(_CELL * period), math.ceil(_SHORTEST * period)
    cells = int((min(_LONGEST * period, len(samples) / 4) - first) // width)
    if cells < 1:
        return None
    sums = correlation[first : first + cells * width].reshape(cells, -1).sum(axis=1) / period
    chance = duty * correlation.sum() / 2 / len(samples) * width / period
    excess = np.cumsum((sums - chance) * (sums > _THRESHOLD * chance))
    if excess[-1] < _HARMFUL:
        return None
    delay = first + int(np.searchsorted(excess, 0.97 * excess[-1])) * width + width // 2
    return Echoes(delay, delay / period)


def _unevenness(powers: Array) -> float:
    """The reciprocal of the share of `powers` that is occupied."""
    return float(np.mean(powers**2) / np.mean(powers) ** 2)
