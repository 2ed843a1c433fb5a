"""Signal classification, to explain why nothing decodes."""

import math
from typing import NamedTuple

import numpy as np

from afdm_blocks.air.acquisition.blind.band_and_symbol_rate import BINS, DISTINCT, SpectrumScan
from afdm_blocks.checks import Array

#: From the least informative to the most.
KINDS = ("nothing", "noise", "faint", "foreign", "clipping", "weak", "distorted")
#: The share of clipped samples from which clipping is reported.
CLIPPING = 0.02
#: Above this SNR, noise is not what keeps a header from being read.
_AMPLE = 2.0


class Level(NamedTuple):
    """The RMS in dB below a magnitude of 1, or None for a constant, and the share clipped."""

    dbfs: float | None = None
    clipped: float = 0.0


class Classification(NamedTuple):
    """One of `KINDS`, with its measurements.

    Attributes:
        centre, width: The band of a signal that is "faint" or "foreign", in cycles per sample.
        snr_db: The SNR of our own signal, when it is "weak" or "distorted".
    """

    kind: str
    level: Level = Level()
    centre: float = 0.0
    width: float = 1.0
    snr_db: float | None = None

    @property
    def rank(self) -> int:
        return KINDS.index(self.kind)


def measure_level(samples: Array) -> Level:
    """The level and the clipping, seen as a pile-up at an extreme: full scale need not be known."""
    wide = samples.astype(np.complex128)
    variance = float(wide.var())
    if variance <= 1e-11 * abs(wide.mean()) ** 2:
        return Level()
    clipped = np.zeros(len(samples), bool)
    for part in (wide.real, -wide.real, wide.imag, -wide.imag):
        top = part.max()
        at_top = part >= top * (1 - 1e-6)
        count, below = int(at_top.sum()), int((part > 0.9 * top).sum())
        # Noise of a few steps of a converter also piles up, but leaves a gap below its top.
        if top > 0 and count > max(2, below - count) and (below > count or top > 0.45):
            clipped |= at_top
    return Level(10 * math.log10(variance), float(clipped.mean()))


def classify(spectrum_scan: SpectrumScan, level: Level, snr: float | None = None) -> Classification:
    """Classify the input. `snr` is that of any preamble whose header could not be decoded."""
    if level.dbfs is None:
        return Classification("nothing")
    if level.clipped >= CLIPPING:
        return Classification("clipping", level)
    if snr is not None:
        kind = "weak" if snr < _AMPLE else "distorted"
        return Classification(kind, level, snr_db=10 * math.log10(snr))
    # A radio's own filter makes a band of its noise, and its spurs have little power.
    passband = 0.35 if spectrum_scan.real else 0.7
    for band in spectrum_scan.bands:
        centred = abs(band.centre - 0.25 * spectrum_scan.real) < 0.05
        if (band.width > passband and centred) or band.height < DISTINCT:
            continue
        if band.share > 0.1 or (band.height > 4 and band.width > 8 / BINS and band.share > 0.01):
            kind = "foreign" if band.height > 1.5 else "faint"
            return Classification(kind, level, band.centre, band.width)
    pieces = spectrum_scan.samples[: len(spectrum_scan.samples) // BINS * BINS].reshape(-1, BINS)
    low, high = np.quantile(np.vecdot(pieces, pieces).real, (0.2, 0.98))
    return Classification("foreign" if high > 4 * low > 0 else "noise", level)
