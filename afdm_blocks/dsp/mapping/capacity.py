"""The constellation-constrained capacity of the AWGN channel."""

import math

import numpy as np
from scipy import special

from afdm_blocks.dsp.mapping.constellation import Constellation
from afdm_blocks.dsp.mapping.qam import Qam

_NODES = 24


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
