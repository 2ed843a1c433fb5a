"""Blind estimation of the symbol rate and the carrier, from the signal's cyclostationarity.

The spectrum of shaped symbols repeats at the symbol rate over the roll-off. So the power of the
samples has a line at that rate, and X(f)·X*(f − rate) is coherent around the upper band edge.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from afdm_blocks.air.acquisition.blind.hypothesis import SAME_RATE
from afdm_blocks.air.acquisition.blind.spectrum_scan import BINS
from afdm_blocks.checks import Array

#: Detection thresholds on a line's SNR: in a search of some 10⁵ rates, and at an expected rate.
SURE, LIKELY = 18.0, 10.0
#: The parts of a band that are each given their own weight.
_CELLS = 64
#: Rates that share an estimate of the noise.
_STRETCH = 256
#: The rates that are searched, as shares of the band with its margins.
_SLOWEST, _FASTEST = 0.1, 0.72
_NEAR, _BETWEEN = np.arange(-32, 33), np.linspace(-1, 1, 129)
_INTERPOLATION = np.sinc(_BETWEEN[:, None] - _NEAR) * (-1.0) ** _NEAR


class SpectralLine(NamedTuple):
    """A `period` in samples, and the power of its line over the noise's."""

    period: float
    strength: float


def transform(samples: Array) -> Array:
    """The spectrum that `CyclicSpectrum` takes. White samples of unit power give unit power."""
    edge = len(samples) // 64
    ramp = np.sin(np.linspace(0, np.pi / 2, edge, dtype=np.float32)) ** 2
    tapered = samples * np.float32(len(samples) ** -0.5)
    tapered[:edge] *= ramp
    tapered[len(samples) - edge :] *= ramp[::-1]
    return np.asarray(fft.fft(tapered, fft.next_fast_len(len(samples), True), overwrite_x=True))


class CyclicSpectrum:
    """The spectral lines in the squared envelope of one band.

    Args:
        spectrum: From `transform`.
        centre, width: The band, in cycles per sample. It is given margins for its roll-off.
        floor: The density of the noise.
        real: Whether to leave out the negative frequencies.
    """

    def __init__(
        self, spectrum: Array, centre: float, width: float, floor: float, real: bool = False
    ) -> None:
        self._size, half = len(spectrum), min(0.5, 0.75 * width + 2 / BINS)
        low, high = centre - half, centre + half
        if real:
            low, high = max(low, 0.0), min(high, 0.5)
        self._first = round(low * self._size)
        count = max(1, int((high - low) * self._size) // _CELLS) * _CELLS
        cells = np.roll(spectrum, -self._first)[:count].reshape(_CELLS, -1)
        # These weights whiten what is strong, as a neighbour may be, and drop what is only noise.
        density = np.vecdot(cells, cells).real / cells.shape[1] + 1e-20
        excess = np.maximum(density - floor, 0.01 * density)
        typical = np.median(density[_CELLS // 4 : -_CELLS // 4])
        weights = np.sqrt(excess) / (density + 0.03 * typical)
        self._band = (cells * weights.astype(np.float32)[:, None]).reshape(-1)

        signal = fft.ifft(self._band, fft.next_fast_len(3 * count // 2, True), norm="ortho")
        self._lines = fft.rfft(signal.real**2 + signal.imag**2)
        self._slowest = max(1, int(_SLOWEST * count))
        stretches = max(1, int((_FASTEST - _SLOWEST) * count) // _STRETCH)
        searched = self._lines[self._slowest : -1][: stretches * _STRETCH]
        sizes = np.abs(searched).reshape(stretches, -1)
        noise = sizes.mean(axis=1, keepdims=True)
        noise = np.maximum(noise, 0.1 * np.median(noise) + 1e-30)
        self._strengths = (math.pi / 4 * (sizes / noise) ** 2).reshape(-1)

    def strongest(self, near: float | None = None, within: float = SAME_RATE) -> SpectralLine:
        """The strongest line: of all, or of those `within` that fraction of the period `near`."""
        low, high = 0, len(self._strengths)
        if near is not None:
            low = max(low, math.floor(self._size / near * (1 - within)) - self._slowest)
            high = min(high, math.ceil(self._size / near * (1 + within)) + 1 - self._slowest)
        if low >= high:
            return SpectralLine(near or 1.0, 0.0)
        best = low + int(self._strengths[low:high].argmax())
        period = self._size / self._refined(best + self._slowest)
        return SpectralLine(period, float(self._strengths[best]))

    def _refined(self, place: int) -> float:
        """Where the line peaks between bins, however little of the time the signal was there."""
        bins = self._lines.take(place + _NEAR, mode="clip")
        return place + float(_BETWEEN[np.abs(_INTERPOLATION @ bins).argmax()])

    def carrier(self, period: float) -> float:
        """The carrier of that line's signal, in cycles per sample. Multipath may add 0.2/period."""
        shift = round(self._size / period)
        products = self._band[shift:] * self._band[:-shift].conj()
        # Each sixteenth of the roll-off is summed alone, since multipath turns their phases.
        step = max(1, min(shift // 32, len(products)))
        sums = np.add.reduceat(products, np.arange(0, len(products), step))
        smooth = np.convolve(np.abs(sums) ** 2, np.hanning(19))[9:-9]
        lower_edge = self._first + (int(smooth.argmax()) + 0.5) * step
        return ((lower_edge + shift / 2) / self._size + 0.5) % 1 - 0.5
