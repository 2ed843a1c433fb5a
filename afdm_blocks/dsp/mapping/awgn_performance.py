"""A constellation in white Gaussian noise: its BER by table look-up, and its capacity."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from afdm_blocks.checks import Array
from afdm_blocks.dsp.mapping.constellation import Constellation
from afdm_blocks.dsp.mapping.qam import Qam

#: A float32 SINR's bits, without this many low ones, index the table: 128 entries per octave.
_FINE = 16
_NODES = 24


def mean_ber(constellation: Constellation, variances: Array) -> Array:
    """The mean of `constellation.ber(1 / variances)` over each row, to five digits.

    It is ten times as fast. Rows may end in NaN, as `Estimate.measured` does.
    """
    if np.isnan(variances[:, -1]).any():
        counts, means = (~np.isnan(variances)).sum(axis=1), np.empty(len(variances))
        for count in np.unique(counts):
            means[counts == count] = mean_ber(constellation, variances[counts == count, :count])
        return means
    logs, slopes = _table(constellation)
    bits = (1 / np.clip(variances, 1e-30, 1e30).astype(np.float32, copy=False)).view(np.int32)
    places = (bits >> _FINE).astype(np.intp)
    each = slopes.take(places, mode="clip")
    each *= bits & (2**_FINE - 1)
    each += logs.take(places, mode="clip")
    return np.asarray(np.exp(each, out=each).mean(axis=1))


@lru_cache(maxsize=8)
def _table(constellation: Constellation) -> tuple[Array, Array]:
    """ln BER, which is nearly linear in the SINR, and its change for each step of the last bit."""
    last = np.float32(2e30).view(np.int32)
    sinrs = np.arange(0, last, 2**_FINE, dtype=np.int32).view(np.float32)
    with np.errstate(divide="ignore"):
        logs = np.maximum(np.log(constellation.ber(sinrs)), -1000)
    return logs[:-1], np.diff(logs) / 2**_FINE


def information(points: Constellation, snr: float) -> float:
    """The mutual information in bits per symbol, by Gauss–Hermite quadrature."""
    noise, weights = np.polynomial.hermite.hermgauss(_NODES)
    weights /= weights.sum()
    if isinstance(points, Qam):
        sent, axes = points.levels, 2
    else:
        sent, axes = points.points, 1
        noise, weights = np.add.outer(noise, 1j * noise).ravel(), np.outer(weights, weights).ravel()
    gaps = (math.sqrt(snr) * (each - sent[:, None]) for each in sent)
    losses = [special.logsumexp(abs(noise) ** 2 - abs(gap + noise) ** 2, axis=0) for gap in gaps]
    return points.bits - axes * float(np.mean(losses, axis=0) @ weights) / math.log(2)


def least_snr(points: Constellation, rate: float) -> float:
    """The Es/N0 below which no code of that rate, which is under 1, can be decoded.

    >>> round(10 * math.log10(least_snr(Qam(4), 1 / 2)), 2)
    0.19
    """
    from scipy import optimize  # It would add a fifth of a second to each worker's start.

    def excess(log: float) -> float:
        return information(points, math.exp(log)) - rate * points.bits

    return math.exp(optimize.brentq(excess, -20, 25, xtol=1e-4))
