"""What a sweep found at one set of values."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from afdm_blocks.sweep.intervals import Interval
from afdm_blocks.sweep.metrics import BUILT_IN, Units


@dataclass(frozen=True)
class Point:
    """One link at one set of values.

    Attributes:
        settings: Every setting and parameter. `Link(**settings, frames=frames)` counts the same
            errors. A part of your own is there by its label, which stands for the part itself
            until the results are stored.
        unused: The settings that mean nothing here, as `band` does for "mmse".
        draws: The number of channel realizations. 0 if the channel does not fade.
        bits: 0 if the sweep has a sink of your own, which leaves it without a BER.
        ber: None if there were no errors: `ci_high` is then an upper bound.
        ci_low, ci_high: The 95 % interval.
        predicted_ber: What the equalizer's variances imply for the same frames, if it gives any.
        stop: "precision", "cap" or "interrupted".
        fer: The share of frames with an error. Like `ber`, it is None if there were none.
        evm: The RMS error of the unbiased symbols, as a ratio.
        nmse: Of the channel, where the receiver estimates it.
        fer_low, fer_high and so on: Their 95 % intervals. None where a figure was not measured.
        weighted: Whether importance sampling was used. The rates are then weighted means, and the
            counts are those of the weakened realizations, which a `Link` does not make.
        few_draws: Whether the errors rest on so few realizations that the BER is likely too low.
        bound: The matched-filter bound on the BER, if it was asked for.
        raw_ber, turbo_rounds: With a code, as in a link's `Result`.
        bit_rate, goodput: With a code: information bits per second, sent and in right frames.
        outage: With a code, in place of `bound`: how often the channel cannot carry its rate.
        nmse_bound: With an estimator: the Cramér-Rao bound on the NMSE, if `bound` was asked for.
        ebn0_with_pilots, data_share: With an estimator: Eb/N0 in dB with the pilots' energy
            charged, and the share of a frame's symbols that carry data.
        range_bound, speed_bound: Of a radar: the Cramér-Rao bounds on its RMSEs, in m and m/s.
        ebn0, esn0: In dB. Es/N0 is None unless the sweep was given it.
        metrics: By name, each that was measured, with its `value`, `low` and `high`: your own,
            and "ber", "fer", "evm" and "nmse" too.
    """

    settings: Mapping[str, Any]
    unused: tuple[str, ...]
    frames: int
    draws: int
    bits: int
    bit_errors: int
    ber: float | None
    ci_low: float
    ci_high: float
    predicted_ber: float | None
    stop: str
    frame_errors: int | None = None
    fer: float | None = None
    fer_low: float | None = None
    fer_high: float | None = None
    evm: float | None = None
    evm_low: float | None = None
    evm_high: float | None = None
    nmse: float | None = None
    nmse_low: float | None = None
    nmse_high: float | None = None
    weighted: bool = False
    few_draws: bool = False
    bound: float | None = None
    raw_ber: float | None = None
    turbo_rounds: float | None = None
    outage: float | None = None
    bit_rate: float | None = None
    metrics: Mapping[str, Interval] = field(default_factory=dict)
    nmse_bound: float | None = None
    ebn0_with_pilots: float | None = None
    data_share: float | None = None
    range_bound: float | None = None
    speed_bound: float | None = None
    goodput: float | None = field(init=False)
    ebn0: float = field(init=False)
    esn0: float | None = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "ebn0", float(self.settings["ebn0"]))
        object.__setattr__(self, "esn0", self.settings.get("esn0"))
        goodput = self.bit_rate and self.bit_rate * max(0.0, 1 - (self.fer or 0))
        object.__setattr__(self, "goodput", goodput)
        object.__setattr__(self, "metrics", {**self.metrics, **self._built_in_metrics()})

    def _built_in_metrics(self) -> dict[str, Interval]:
        found = {}
        for name, metric in BUILT_IN.items() if self.bits else ():
            value, low, high = (getattr(self, each) for each in (name, *metric.ends))
            if low is not None:
                found[name] = Interval(value, low, math.inf if high is None else high)
        return found

    def value(self, name: str) -> Any:
        """This point's place on an axis, or None if that setting means nothing here."""
        return None if name in self.unused else self.settings[name]


def keep_units(point: Point, source: Units | Callable[[], Units | None]) -> None:
    """Give a point the counts of each realization, or a function that reads them.

    They are no field, so that it still compares, prints and converts as plain values.
    """
    vars(point)["_units"] = source


def units_of(point: Point) -> Units | None:
    """What `keep_units` gave it, if anything."""
    source = vars(point).get("_units")
    return source() if callable(source) else source
