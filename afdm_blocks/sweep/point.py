"""What a sweep found at one set of values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Point:
    """One link at one set of values.

    Attributes:
        settings: Every setting and parameter. `Link(**settings, frames=frames)` counts the same
            errors. A part of your own is there by its label, which stands for the part itself
            until the results are stored.
        unused: The settings that mean nothing here, as `band` does for "mmse".
        draws: Of the channel. 0 if it does not fade.
        ber: None if there were no errors: `ci_high` is then an upper bound.
        ci_low, ci_high: The 95 % interval.
        predicted_ber: What the equalizer's variances imply for the same frames, if it gives any.
        stop: "precision", "cap" or "interrupted".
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

    @property
    def ebn0(self) -> float:
        return float(self.settings["ebn0"])

    def value(self, name: str) -> Any:
        """This point's place on an axis, or None if that setting means nothing here."""
        return None if name in self.unused else self.settings[name]
