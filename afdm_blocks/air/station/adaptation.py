"""Adaptive modulation and coding: the receiver's channel quality indicator (CQI), and its MCS.

A codeword is interleaved over its whole burst. So it decodes if the mean mutual information of the
burst's frames exceeds its rate by a margin, whether or not the channel fades. That lets one burst
tell how every MCS would have fared.
"""

import itertools
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from afdm_blocks.air.format.codewords import air_rate
from afdm_blocks.checks import Array
from afdm_blocks.dsp.mapping.qam import ORDERS, Qam

#: The SNRs in dB at which the mutual information is tabulated.
_SNRS = np.arange(-20.0, 36.0)
#: In dB: how far from the mutual information's limit half of the codewords decode, and the scale of
#: the logistic curve that stands for their waterfall.
_GAP, _WATERFALL = 0.9, 0.2
#: The bursts that the predictions are averaged over.
_MEMORY = 24
#: The outer loop: dB for a burst that belies its prediction, the share of the correction that
#: lapses with each burst, and its limits in dB.
_STEP, _LAPSE, _LIMITS = 0.5, 0.01, (-15.0, 2.0)
#: Throughput is weighted by this power of the success rate. Above 1, it buys lower latency.
_CAUTION = 1.5


class Mcs(NamedTuple):
    """A modulation and coding scheme."""

    qam: int
    code: str

    def __str__(self) -> str:
        return f"{self.qam}-QAM {self.code}"

    @property
    def bits(self) -> float:
        """Information bits per data symbol."""
        return (self.qam.bit_length() - 1) * float(Fraction(self.code))


#: What each CQI stands for. Neighbours differ in rate by a quarter or so.
MCS_TABLE = tuple(
    Mcs(qam, code)
    for qam, codes in {
        4: "1/4 1/3 2/5 1/2 3/5 3/4",
        16: "9/20 11/20 2/3 4/5",
        64: "3/5 2/3 3/4 5/6",
        256: "2/3 3/4 5/6 9/10",
    }.items()
    for code in codes.split()
)


def allowed_schemes(qam: int | None = None, code: str | float | None = None) -> list[Mcs]:
    """The schemes that are left if either is fixed, from the most robust to the fastest.

    >>> [str(each) for each in allowed_schemes(code=0.5)]
    ['4-QAM 1/2', '16-QAM 1/2', '64-QAM 1/2', '256-QAM 1/2']
    """
    if qam is None and code is None:
        return list(MCS_TABLE)
    orders = ORDERS if qam is None else [Qam(qam).order]
    codes = {each.code for each in MCS_TABLE} if code is None else [air_rate(code)]
    return sorted(itertools.starmap(Mcs, itertools.product(orders, codes)), key=lambda m: m.bits)


def supported(schemes: Sequence[Mcs], cqi: int) -> Sequence[Mcs]:
    """The first of those `schemes`, and the others that need no more SNR than that CQI's."""
    most = threshold(MCS_TABLE[min(cqi, len(MCS_TABLE) - 1)])
    return schemes[: max(1, sum(threshold(each) <= most for each in schemes))]


@cache
def threshold(mcs: Mcs) -> float:
    """The SINR in dB at which half of the codewords decode, in white noise."""
    return float(np.interp(mcs.bits, mutual_information(mcs.qam), _SNRS)) + _GAP


@cache
def mutual_information(order: int) -> Array:
    """Of Gray-mapped QAM with bit interleaving, in bits per symbol, at each of `_SNRS`."""
    side = round(order**0.5)
    levels = (2 * np.arange(side) - side + 1) * (1.5 / (order - 1)) ** 0.5
    labels = np.arange(side) ^ np.arange(side) >> 1
    noise, weights = np.polynomial.hermite.hermgauss(24)
    # By SNR, level sent, noise and level tried, for one of the two dimensions.
    distances = 10 ** (_SNRS / 20)[:, None, None, None] * (levels[:, None, None] - levels)
    likelihoods = np.exp(-((distances + noise[:, None]) ** 2))
    total = np.zeros(len(_SNRS))
    for bit in range(side.bit_length() - 1):
        agrees = (labels[:, None, None] ^ labels) >> bit & 1 == 0
        posteriors = (likelihoods * agrees).sum(axis=3) / likelihoods.sum(axis=3)
        total += 1 + np.log2(posteriors).mean(axis=1) @ weights / weights.sum()
    return 2 * total


class QualityMeter:
    """Finds the MCS with the best throughput on the latest bursts.

    An outer loop corrects the SINRs by what the CRCs show, for errors that the equalizer does not
    know of. The correction lapses, so a faster MCS is tried again.

    Attributes:
        cqi: That scheme's number in `MCS_TABLE`.
        sinr_db: The latest bursts' mean SINR after equalization, or None before the first.
    """

    def __init__(self) -> None:
        self.cqi = 0
        self.sinr_db: float | None = None
        self._bursts, self._sinr, self._correction = 0, 0.0, 0.0
        self._success = np.zeros(len(MCS_TABLE))
        self._bits = np.array([each.bits for each in MCS_TABLE])

    def update(self, sinrs: Array, mcs: Mcs, passed: float) -> None:
        """Take each frame's SINR, the burst's scheme, and the share of codewords that passed."""
        sinrs = np.nan_to_num(sinrs).clip(1e-9, 1e9)
        decibels = 10 * np.log10(sinrs) + self._correction
        effective = {}
        for order in ORDERS:
            table = mutual_information(order)
            effective[order] = np.interp(np.interp(decibels, _SNRS, table).mean(), table, _SNRS)
        margins = np.array([effective[each.qam] - threshold(each) for each in (*MCS_TABLE, mcs)])
        predicted = 0.5 + 0.5 * np.tanh(margins / (2 * _WATERFALL))
        correction = (1 - _LAPSE) * self._correction + _STEP * (passed - float(predicted[-1]))
        self._correction = min(max(correction, _LIMITS[0]), _LIMITS[1])

        self._bursts = min(self._bursts + 1, _MEMORY)
        self._success += (predicted[:-1] - self._success) / self._bursts
        self._sinr += (float(sinrs.mean()) - self._sinr) / self._bursts
        self.cqi = int((self._bits * self._success**_CAUTION).argmax())
        self.sinr_db = 10 * float(np.log10(self._sinr))
