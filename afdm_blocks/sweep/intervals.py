"""95 % intervals for errors that come in bursts. docs/results/validation.md has the coverage."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy import special

from afdm_blocks.channels.importance_sampling import MOST_SCALES
from afdm_blocks.checks import Array

#: A predicted BER below this is taken as no errors.
LEAST_BER = 1e-100

_TAIL = 0.025
#: The tail of the fading is estimated from so many worst realizations, at this quantile.
_WORST_DRAWS = 16
_CAUTION = 0.1
#: A stream is cut into this many segments (batch means) to see whether its BER drifts.
_SEGMENTS = 8
#: Single precision leaves this much uncertainty in a predicted BER.
_ROUNDING = 1e-3
#: The BER of a realization on which no codeword decodes.
_LOST_BER = 0.25


class Sampling(Enum):
    """What is independent in a run."""

    #: Noise alone: the bits.
    BITS = "bits"
    #: Noise alone, behind a decoder: the frames.
    FRAMES = "frames"
    #: Fading: the realizations.
    DRAWS = "draws"
    #: Given paths, whose phases turn: blocks of frames, but for a slow drift.
    STREAM = "stream"


class Interval(NamedTuple):
    """An estimate and its 95 % confidence interval.

    The `value` of an error rate is None if there were no errors: only `high` then says anything.
    An end is infinite where there are too few frames to bound it.
    """

    value: float | None
    low: float
    high: float

    @property
    def precision(self) -> float:
        """The distance from the value to the further end, relative to the value."""
        if self.value is None:
            return math.inf
        reach = max(self.high - self.value, self.value - self.low)
        return reach and (reach / abs(self.value) if self.value else math.inf)


def plain(interval: Interval | None) -> list[float | None]:
    """Its value and ends, with None for what is unknown, since JSON has no infinity."""
    return [v if v is not None and math.isfinite(v) else None for v in interval or [None] * 3]


def interval(errors: Array, bits: Array, sampling: Sampling, counted: bool = True) -> Interval:
    """The BER of some units, from the `errors` and `bits` of each.

    The sum of the units' errors is taken to follow a gamma distribution with the measured mean and
    variance. For the upper end one more unit is added, worse than any that was seen. That is the
    interval of Fay and Feuer for weighted counts, with a weight that suits fading.

    Args:
        counted: False where `errors` are expected numbers, from a prediction.

    >>> bound = interval(np.zeros(1000), np.full(1000, 1000), Sampling.BITS)
    >>> bound.value, round(bound.high * 1e6, 2)
    (None, 3.69)
    """
    total, sent, count = float(errors.sum()), float(bits.sum()), len(errors)
    ber = total / sent
    if sampling is Sampling.BITS:
        if counted:
            return _clopper_pearson(total, sent)
        if ber <= LEAST_BER:
            return Interval(None, 0.0, LEAST_BER)
        return Interval(ber, ber * (1 - _ROUNDING), ber * (1 + _ROUNDING))
    if ber <= LEAST_BER:
        # So many units may have errors and yet not show, and half of their bits may be wrong.
        return Interval(None, 0.0, (1 - _TAIL ** (1 / count)) / 2)
    if count < 2:
        return Interval(ber, 0.0, 1.0)

    variance = _variance(errors - ber * bits) * _widening(count)
    size = float(bits.max())
    if sampling is Sampling.DRAWS:
        unseen = size * _deeper_fade(errors / bits, 0.5 / size if counted else LEAST_BER)
    else:
        unseen = float(errors.max())
        variance = max(variance, _drift(errors - ber * bits))
    variance = max(variance, total * (1 - ber) if counted else 0, (_ROUNDING * total / 2) ** 2)
    extra = max(unseen - ber * size, float(counted))
    low, high = _gamma_ends(total, variance, extra)
    return Interval(ber, min(low / sent, ber), min(max(high / sent, ber), 1.0))


def decoded_interval(errors: Array, bits: Array, sampling: Sampling, fer_high: float) -> Interval:
    """`interval` behind a decoder, whose codewords and realizations fail whole.

    So the realization that was not met is taken to be lost, however mild those that were. Without
    any errors, half of the bits may be wrong in a share `fer_high` of the frames.
    """
    total, sent = float(errors.sum()), float(bits.sum())
    if not total or len(errors) < 2:
        return Interval(total / sent or None, 0.0, max(total / sent, fer_high / 2))
    ber, extra = total / sent, float(errors.max())
    residues = errors - ber * bits
    variance = max(_variance(residues) * _widening(len(errors)), total)
    if sampling is Sampling.STREAM:
        variance = max(variance, _drift(residues))
    if sampling is Sampling.DRAWS:
        extra = max(extra, _LOST_BER * float(bits.max()))
    low, high = _gamma_ends(total, variance, extra)
    return Interval(ber, min(low / sent, ber), min(max(high / sent, ber), 1.0))


def _variance(residues: Array) -> float:
    """The variance of a sum of independent terms, from their deviations from the mean."""
    return float(np.square(residues).sum()) * len(residues) / (len(residues) - 1)


def _gamma_ends(total: float, variance: float, extra: float) -> tuple[float, float]:
    """The ends of a gamma interval for a sum. The upper allows for one more term, `extra`."""
    low = _gamma_quantile(total, variance, _TAIL)
    return low, _gamma_quantile(total + extra, variance + extra**2, 1 - _TAIL)


def _gamma_quantile(mean: float, variance: float, share: float) -> float:
    return float(special.gammaincinv(mean**2 / variance, share)) * variance / mean


def _clopper_pearson(errors: float, bits: float) -> Interval:
    low = special.betaincinv(errors, bits - errors + 1, _TAIL) if errors else 0
    high = special.betaincinv(errors + 1, bits - errors, 1 - _TAIL) if errors < bits else 1
    return Interval(errors / bits or None, float(low), float(high))


def _deeper_fade(rates: Array, least: float) -> float:
    """The mean BER of a realization worse than all `rates`, which resolve down to `least`.

    A realization with BER Q(z) has the amplitude z. Under fading, P(z < t) grows as t to some
    power, twice the diversity order. The worst realizations give Hill's estimate of that power; a
    cautious value of it says how far below the least z the next one would fall.
    """
    count = min(_WORST_DRAWS, len(rates) - 1)
    worst = -np.sort(np.partition(-rates, count)[: count + 1])
    z = np.maximum(-special.ndtri(np.clip(worst, least, 0.5)), 1e-3)
    seen = max(1, int(np.count_nonzero(worst[:count] > least)))
    spread = float(np.log(z[count] / z[:count]).sum())
    power = special.gammaincinv(seen, _CAUTION) / max(spread, 1e-6)
    # The mean of Q(t) over t < z[0], with density ∝ t^(power − 1), in closed form.
    density = math.exp(-(z[0] ** 2) / 2) / math.sqrt(2 * math.pi)
    beyond = z[0] * density / (power + 1) * special.hyp1f1(1, (power + 3) / 2, z[0] ** 2 / 2)
    return float(worst[0] + beyond)


def frame_interval(wrong: Array, frames: Array, sampling: Sampling) -> Interval:
    """The frame error rate of some units, from the `wrong` and all the `frames` of each.

    It is Gaffke's interval for a mean of values from 0 to 1, by a beta distribution of the same
    two moments: one more unit is added, flawless for the lower end and all wrong for the upper.
    For units of one frame that is Clopper–Pearson's.
    """
    total, sent = float(wrong.sum()), float(frames.sum())
    if sampling in (Sampling.BITS, Sampling.FRAMES):
        return _clopper_pearson(total, sent)
    fer, ends = total / sent, []
    drift = _drift(wrong - fer * frames) / sent**2 if sampling is Sampling.STREAM else 0.0
    for added, share in ((0, _TAIL), (1, 1 - _TAIL)):
        rates, weights = np.append(wrong / frames, added), np.append(frames, frames.max())
        mean = float(np.average(rates, weights=weights))
        variance = float(np.average((rates - mean) ** 2, weights=weights)) / (len(rates) + 1)
        size = max(mean * (1 - mean) / max(variance, drift, 1e-300) - 1, 1e-3)
        ends.append(
            float(special.betaincinv(mean * size, (1 - mean) * size, share)) if variance else mean
        )
    return Interval(fer or None, min(ends[0], fer), max(ends[1], fer))


def ratio_interval(tops: Array, bottoms: Array, independent: bool = False) -> Interval:
    """Σ tops / Σ bottoms, for powers: a gamma interval, with one more unit as bad as the worst."""
    total, scale = float(tops.sum()), float(bottoms.sum())
    if not total or not scale:
        return Interval(None, 0.0, 0.0)
    ratio, count = total / scale, len(tops)
    if count < 2:
        return Interval(ratio, 0.0, math.inf)
    residues = (tops - ratio * bottoms) / total
    variance = max(
        _variance(residues) * _widening(count), 0 if independent else _drift(residues), 1e-12
    )
    extra = max(float(residues.max()), 0.0)
    low, high = _gamma_ends(1, variance, extra)
    return Interval(ratio, ratio * min(low, 1), ratio * max(high, 1))


def mean_interval(sums: Array, frames: Array, independent: bool) -> Interval:
    """The mean of a quantity of any sign, from its sum and its number of `frames` in each unit.

    It is Student's interval. Each end allows for one more unit like the most extreme on its side,
    which keeps the coverage for skewed quantities.
    """
    sums, frames = sums[frames > 0], frames[frames > 0]
    if not len(frames):
        return Interval(None, -math.inf, math.inf)
    mean = float(sums.sum() / frames.sum())
    if len(frames) < 2:
        return Interval(mean, -math.inf, math.inf)
    residues = (sums - mean * frames) / frames.sum()
    variance = max(
        _variance(residues) * _widening(len(frames)), 0 if independent else _drift(residues)
    )
    half = -float(special.ndtri(_TAIL)) * math.sqrt(variance)
    below, above = min(float(residues.min()), 0), max(float(residues.max()), 0)
    return Interval(mean, mean - half + below, mean + half + above)


def weighted_interval(errors: Array, trials: Array) -> Interval:
    """An error rate from the weighted `errors` and the `trials` of importance sampling."""
    rate, low, high = ratio_interval(errors, trials, independent=True)
    if rate is None or rate <= LEAST_BER:
        # The realizations that were not met may have the largest weight, and be all wrong.
        return Interval(None, 0.0, min(1.0, MOST_SCALES * (1 - _TAIL ** (1 / len(errors)))))
    return Interval(rate, low, max(rate, min(high, 1.0)))


def _widening(count: int) -> float:
    """The factor by which Student's t widens a variance that is estimated from `count` units."""
    return float(special.stdtrit(count - 1, _TAIL) / special.ndtri(_TAIL)) ** 2


def _drift(residues: Array) -> float:
    """The variance of their sum, as a few long segments show it."""
    if len(residues) < 2:
        return 0.0
    segments = np.array_split(residues, min(len(residues), _SEGMENTS))
    return _variance(np.array([each.sum() for each in segments]))
