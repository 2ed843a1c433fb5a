"""The metrics of a point, from the counts of its units: the built-in ones, and users' columns."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.sweep.count_records import column_counts
from afdm_blocks.sweep.intervals import (
    Interval,
    Sampling,
    decoded_interval,
    frame_interval,
    interval,
    mean_interval,
    ratio_interval,
    weighted_interval,
)

#: A BER that rests on fewer effective realizations than this is likely to be too low.
FEW_DRAWS = 10
MAX_METRICS = 32
#: It becomes a heading, a MATLAB field and part of a file's name.
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")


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
        """That count, times each realization's weight under importance sampling."""
        return self.counts[name] * self.counts["weight"] if self.is_weighted else self.counts[name]

    @property
    def errors(self) -> Array:
        """Each unit's bit errors: counted or predicted, and weighted."""
        if not self.semi_analytic:
            return self.weighted("errors")
        if "predicted" not in self.counts:
            raise ValueError("the semi-analytic mode needs an equalizer that gives variances")
        return np.asarray(self.weighted("predicted") * self.bits)

    @property
    def effective_draws(self) -> float:
        """The effective sample size: the number of realizations that the errors rest on."""
        shares = self.errors / max(self.errors.max(), 1e-300)
        return float(shares.sum() ** 2 / max(shares @ shares, 1))

    @property
    def gain(self) -> float:
        """How many times as many realizations plain sampling would take for this precision."""
        errors, weights = self.errors, self.counts["weight"]
        return float(
            (np.mean(errors**2 / weights) - errors.mean() ** 2) / max(errors.var(), 1e-300)
        )


class Metric(NamedTuple):
    """A figure with its interval.

    Attributes:
        needs: The count that a point must have, to have this metric.
        ends: The fields of `Point` that hold the interval of a built-in one.
        is_rate: Whether it is an error rate, which has an upper bound even without errors.
    """

    title: str
    needs: str
    estimate: Callable[[Units], Interval]
    ends: tuple[str, ...] = ()
    is_rate: bool = False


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


def _mean(name: str, units: Units) -> Interval:
    sums, frames = map(units.weighted, column_counts(name))
    return mean_interval(sums, frames, independent=units.sampling is not Sampling.STREAM)


BUILT_IN = {
    "ber": Metric("BER", "errors", _ber, ("ci_low", "ci_high"), is_rate=True),
    "fer": Metric("Frame error rate", "frame_errors", _fer, ("fer_low", "fer_high"), is_rate=True),
    "evm": Metric("RMS EVM", "error_power", _evm, ("evm_low", "evm_high")),
    "nmse": Metric(
        "NMSE of the channel estimate", "channel_error", _nmse, ("nmse_low", "nmse_high")
    ),
}


#: The titles of a radar's metrics. They are stored, listed and drawn as users' own are.
SENSING = {
    "range_rmse": "RMSE of the range (m)",
    "speed_rmse": "RMSE of the speed (m/s)",
    "pd": "Probability of detection",
    "false_alarm_rate": "False alarms per resolution cell",
}


def _sensed(name: str, units: Units) -> Interval:
    if "range bound" not in units.counts:  # It is a user's column of that name, on a link.
        return _mean(name, units)
    sums, trials = map(units.weighted, column_counts(name))
    if name.endswith("rmse"):
        square, low, high = ratio_interval(sums[trials > 0], trials[trials > 0], independent=True)
        return Interval(square and square**0.5, low**0.5, high**0.5)
    rate, low, high = frame_interval(sums, trials, Sampling.FRAMES)
    return Interval(rate or (0.0 if name == "pd" else None), low, high)


def metric(name: str) -> Metric:
    """The built-in metric of that name, or else the mean over frames of a user's column."""
    estimate = partial(_sensed if name in SENSING else _mean, name)
    return BUILT_IN.get(name) or Metric(name, column_counts(name)[1], estimate)


def declared(metrics: Any) -> tuple[str, ...]:
    """The users' metrics among the names that a sweep was given."""
    names = metrics.split(",") if isinstance(metrics, str) else metrics
    if not isinstance(names, list | tuple) or len(names) > MAX_METRICS:
        raise ValueError(f"metrics is a list of up to {MAX_METRICS} names, got {metrics!r:.60}")
    names = [each.strip() if isinstance(each, str) else each for each in names]
    for name in names:
        if not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise ValueError(
                f"a metric is named by up to 40 letters, digits and underscores, with a letter "
                f"first, got {name!r:.60}: rename that column"
            )
    return tuple(name for name in dict.fromkeys(names) if name not in BUILT_IN)
