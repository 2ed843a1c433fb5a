"""Spectrum scan: the noise floor and the occupied bands of some samples."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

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
