"""Spectral analysis for the blind search: the occupied bands, and the signal's cyclostationarity.

The spectrum of shaped symbols repeats at the symbol rate over the roll-off. So the power of the
samples has a line at that rate, and X(f)·X*(f − rate) is coherent around the upper band edge.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from afdm_blocks.air.acquisition.blind.hypothesis import SAME_RATE
from afdm_blocks.air.acquisition.conditioning import conditioned
from afdm_blocks.checks import Array

BINS = 1024
#: A band whose `height` is no more than this is part of a slope or of a wider band.
DISTINCT = 1.1
_WINDOW = np.hanning(BINS + 1)[:-1].astype(np.float32)
#: The window makes neighbouring bins alike, so that a mean of many varies this much more.
_ALIKE = 1.94
#: Bins over which the spectrum is smoothed, to show narrow bands and to show faint ones.
_FINE, _COARSE, _BROAD = 3, 33, 161
#: A band within another is one of its own if it has less than this share of the width.
_NARROWER = 0.6
#: The most bands that count above one level. A comb of spurs has hundreds.
_MOST = 6
#: The floor is taken to lie no deeper than this share of the highest bin.
_DEEPEST = 1e-8
#: Detection thresholds on a line's SNR: in a search of some 10⁵ rates, and at an expected rate.
SURE, LIKELY = 18.0, 10.0
#: The parts of a band that are each given their own weight.
_CELLS = 64
#: Rates that share an estimate of the noise.
_STRETCH = 256
#: The rates that are searched, as shares of the band with its margins.
_SLOWEST, _FASTEST = 0.1, 0.72
#: The latter where the sample rate leaves no room for the margins.
_FASTEST_FULL = 0.9
_NEAR, _BETWEEN = np.arange(-32, 33), np.linspace(-1, 1, 129)
_INTERPOLATION = np.sinc(_BETWEEN[:, None] - _NEAR) * (-1.0) ** _NEAR


class OccupiedBand(NamedTuple):
    """A part of the spectrum that stands out.

    Attributes:
        centre, width: In cycles per sample.
        share: Its power above the noise floor, as a fraction of all the power.
        height: Its median density over that of the spectrum beside it, on the higher side.
    """

    centre: float
    width: float
    share: float = 0.0
    height: float = 1.0

    def like(self, other: "OccupiedBand") -> bool:
        narrow, wide = sorted((self.width, other.width))
        apart = abs((self.centre - other.centre + 0.5) % 1 - 0.5)
        return narrow >= _NARROWER * wide and apart < wide / 3


class SpectrumScan:
    """The spectrum of at least `BINS` finite samples, at any gain and DC offset.

    Attributes:
        samples: The samples, with no DC and unit power.
        density: The power spectral density in each bin, from frequency 0 up. White samples give 1.
        segments: The number of periodograms that are averaged.
    """

    def __init__(self, samples: Array) -> None:
        self.samples = conditioned(samples)
        pieces = self.samples[len(samples) % BINS :].reshape(-1, BINS)
        parts = fft.fft(pieces * _WINDOW, overwrite_x=True).view(np.float32)
        sums = np.einsum("ij,ij->j", parts, parts).astype(np.float64)
        self.segments = len(pieces)
        self.density = (sums[::2] + sums[1::2]) / (self.segments * 0.375 * BINS) + 1e-30

    @cached_property
    def real(self) -> bool:
        """Whether I and Q are one signal, so that the negative frequencies tell nothing new."""
        return bool(abs(np.dot(self.samples, self.samples)) > 0.99 * len(self.samples))

    def differs(self, other: "SpectrumScan") -> bool:
        """Whether the spectra differ by more than chance."""
        ratios = np.log(self.density / other.density)
        variance = _ALIKE * (1 / self.segments + 1 / other.segments)
        return any(
            np.abs(ratios.reshape(-1, bins).mean(axis=1)).max() > 4.5 * math.sqrt(variance / bins)
            for bins in (4, 32, 128)
        )

    @cached_property
    def _coarse(self) -> Array:
        return _medians(self.density, _COARSE)

    @cached_property
    def floor(self) -> float:
        """The density of the noise."""
        return float(max(np.quantile(self._coarse, 0.1), _DEEPEST * self.density.max()))

    @cached_property
    def bands(self) -> list[OccupiedBand]:
        """Each run of bins above some level over the floor, the strongest first. They may nest."""
        order = np.roll(np.arange(BINS), -int(self._coarse.argmin()))
        order = np.arange(BINS // 2) if self.real else order
        found: list[OccupiedBand] = []
        broad = np.convolve(np.pad(self._coarse, _BROAD // 2, "wrap"), np.ones(_BROAD), "valid")
        scales = {_COARSE: self._coarse, _FINE: _medians(self.density, _FINE)}
        if self._coarse.max() < 2 * self.floor:
            scales[_BROAD] = broad / _BROAD
        for bins, smooth in scales.items():
            level = self.floor * (1 + 7 * math.sqrt(1.5 * _ALIKE / (bins * self.segments)))
            smooth = smooth[order]
            while (above := smooth > level).any():
                edges = np.flatnonzero(np.diff(above, prepend=False, append=False))
                widths = np.diff(edges)[::2]
                widest = np.argsort(-widths, kind="stable")[:_MOST]
                for low, high in edges.reshape(-1, 2)[widest[widths[widest] > bins // 2]].tolist():
                    first, count = int(order[low]), high - low
                    centre = ((first + (count - 1) / 2) / BINS + 0.5) % 1 - 0.5
                    band = OccupiedBand(centre, count / BINS)
                    if not any(band.like(each) for each in found):
                        found.append(self._measured(band, first, count))
                level *= 2
        return sorted(found, key=lambda band: -band.share)

    def _measured(self, band: OccupiedBand, first: int, count: int) -> OccupiedBand:
        density = np.roll(self.density, -first)
        inside, reach = density[:count], max(1, min(count // 2 + 6, (BINS - count) // 2))
        beside = max(np.median(density[count - 1 :][: reach + 1]), np.median(density[-reach:]))
        share = float((inside - self.floor).sum() / BINS) * (2 if self.real else 1)
        return band._replace(share=share, height=float(np.median(inside) / beside))


def _medians(density: Array, bins: int) -> Array:
    around = sliding_window_view(np.pad(density, bins // 2, "wrap"), bins)
    return np.partition(around, bins // 2)[:, bins // 2]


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

        fastest, halves = (_FASTEST, 3) if high - low >= 1.5 * width else (_FASTEST_FULL, 4)
        signal = fft.ifft(self._band, fft.next_fast_len(halves * count // 2, True), norm="ortho")
        self._lines = fft.rfft(signal.real**2 + signal.imag**2)
        self._slowest = max(1, int(_SLOWEST * count))
        stretches = max(1, int((fastest - _SLOWEST) * count) // _STRETCH)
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
