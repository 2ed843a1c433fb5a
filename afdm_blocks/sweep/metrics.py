"""The figures of a point, from the counts of its units. A new one is an entry here."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.sweep.intervals import (
    Interval,
    Sampling,
    decoded_interval,
    frame_interval,
    interval,
    ratio_interval,
    weighted_interval,
)

#: A BER that rests on fewer effective draws than this is likely to be too low.
FEW_DRAWS = 10


class Units(NamedTuple):
    """What is known of each unit of a point. A count that some job lacks raises KeyError."""

    counts: Mapping[str, Array]
    frames: Array
    frame_bits: int
    sampling: Sampling
    semi_analytic: bool
    coded: bool = False

    @property
    def bits(self) -> Array:
        return self.frames * self.frame_bits

    @property
    def is_weighted(self) -> bool:
        return "weight" in self.counts

    def weighted(self, name: str) -> Array:
        """That count, times each draw's weight where deep fades are sampled."""
        return self.counts[name] * self.counts["weight"] if self.is_weighted else self.counts[name]

    @property
    def errors(self) -> Array:
        """What the BER is the mean of: counted or predicted, and weighted."""
        if not self.semi_analytic:
            return self.weighted("errors")
        if "predicted" not in self.counts:
            raise ValueError("the semi-analytic mode needs an equalizer that gives variances")
        return np.asarray(self.weighted("predicted") * self.bits)

    @property
    def effective_draws(self) -> float:
        """So many draws with equal shares of the errors would leave as much doubt."""
        shares = self.errors / max(self.errors.max(), 1e-300)
        return float(shares.sum() ** 2 / max(shares @ shares, 1))

    @property
    def gain(self) -> float:
        """How many times as many plain draws the same precision would take, by their variance."""
        errors, weights = self.errors, self.counts["weight"]
        return float(
            (np.mean(errors**2 / weights) - errors.mean() ** 2) / max(errors.var(), 1e-300)
        )


class Metric(NamedTuple):
    """A figure with its interval.

    Attributes:
        ends: The fields of `Point` that hold the interval. The figure's has the metric's name.
        stops: Whether a point can stop on its precision.
    """

    title: str
    ends: tuple[str, str]
    estimate: Callable[[Units], Interval]
    stops: bool = False


def _ber(units: Units) -> Interval:
    if units.is_weighted:
        return weighted_interval(units.errors, units.bits)
    if units.coded:
        return decoded_interval(units.errors, units.bits, units.sampling, _fer(units).high)
    return interval(units.errors, units.bits, units.sampling, not units.semi_analytic)


def _fer(units: Units) -> Interval:
    if not units.is_weighted:
        return frame_interval(units.counts["frame_errors"], units.frames, units.sampling)
    wrong = units.weighted("frame_errors")
    right = units.frames * units.counts["weight"] - wrong
    if wrong.sum() <= right.sum():
        return weighted_interval(wrong, units.frames)
    # The weights average 1 only in the long run, so the rarer kind of frame is the one to weigh.
    rate, low, high = weighted_interval(right, units.frames)
    return Interval(max(0.0, 1 - (rate or 0.0)), max(0.0, 1 - high), max(0.0, 1 - low))


def _evm(units: Units) -> Interval:
    power, low, high = ratio_interval(units.weighted("error_power") * units.frames, units.frames)
    return Interval(power and power**0.5, low**0.5, high**0.5)


def _nmse(units: Units) -> Interval:
    error, power = (units.weighted(f"channel_{name}") * units.frames for name in ("error", "power"))
    return ratio_interval(error, power)


METRICS = {
    "ber": Metric("BER", ("ci_low", "ci_high"), _ber, stops=True),
    "fer": Metric("Frame error rate", ("fer_low", "fer_high"), _fer, stops=True),
    "evm": Metric("RMS EVM", ("evm_low", "evm_high"), _evm),
    "nmse": Metric("NMSE of the channel estimate", ("nmse_low", "nmse_high"), _nmse),
}
