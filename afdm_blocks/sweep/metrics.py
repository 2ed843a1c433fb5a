"""The figures of a point, from the counts of its units. A new one is an entry here."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from afdm_blocks.checks import Array
from afdm_blocks.sweep.intervals import Interval, Sampling, frame_interval, interval, ratio_interval


class Units(NamedTuple):
    """What is known of each unit of a point. A count that some job lacks raises KeyError."""

    counts: Mapping[str, Array]
    frames: Array
    frame_bits: int
    sampling: Sampling
    semi_analytic: bool

    @property
    def bits(self) -> Array:
        return self.frames * self.frame_bits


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
    if not units.semi_analytic:
        return interval(units.counts["errors"], units.bits, units.sampling)
    if "predicted" not in units.counts:
        raise ValueError("the semi-analytic mode needs an equalizer that gives variances")
    return interval(units.counts["predicted"] * units.bits, units.bits, units.sampling, False)


def _fer(units: Units) -> Interval:
    return frame_interval(units.counts["frame_errors"], units.frames, units.sampling)


def _evm(units: Units) -> Interval:
    power, low, high = ratio_interval(units.counts["error_power"] * units.frames, units.frames)
    return Interval(power and power**0.5, low**0.5, high**0.5)


def _nmse(units: Units) -> Interval:
    return ratio_interval(
        *(units.counts[f"channel_{name}"] * units.frames for name in ("error", "power"))
    )


METRICS = {
    "ber": Metric("BER", ("ci_low", "ci_high"), _ber, stops=True),
    "fer": Metric("Frame error rate", ("fer_low", "fer_high"), _fer, stops=True),
    "evm": Metric("RMS EVM", ("evm_low", "evm_high"), _evm),
    "nmse": Metric("NMSE of the channel estimate", ("nmse_low", "nmse_high"), _nmse),
}
