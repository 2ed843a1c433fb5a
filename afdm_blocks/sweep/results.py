"""What a sweep found."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Point:
    """One link at one set of values.

    Attributes:
        settings: Every setting. `Link(**settings, frames=frames)` counts the same errors.
        unused: The settings that mean nothing here, as `band` does for "mmse".
        draws: Of the channel. 0 if it does not fade.
        ber: None if there were no errors: `ci_high` is then an upper bound.
        ci_low, ci_high: The 95 % interval.
        predicted_ber: What the equalizer's variances imply for the same frames.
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


@dataclass(frozen=True)
class Results:
    """The points of a sweep, curve by curve, and all that is needed to run it again.

    Attributes:
        settings: The values that each setting was given.
        files: The text of each channel file, by its name.
        notes: The combinations that were left out.
        seconds: Spent on new frames, without start-up and compilation.
        version: Of the package that made it.
    """

    points: Sequence[Point]
    settings: Mapping[str, Sequence[Any]]
    files: Mapping[str, str]
    max_frames: int
    precision: float
    semi_analytic: bool
    notes: Sequence[str]
    seconds: float
    version: str

    @property
    def axes(self) -> list[str]:
        """The settings that have several values."""
        return [name for name, values in self.settings.items() if len(values) > 1]

    def select(self, **values: Any) -> list[Point]:
        """The points with these settings, as in `select(waveform="ofdm")`."""
        return [p for p in self.points if all(p.settings[k] == v for k, v in values.items())]

    def plot(self, ax: Axes, x: str | None = None) -> None:
        """Draw the curves against the setting `x`: by default Eb/N0, or the first other axis."""
        from afdm_blocks.sweep.plot import draw

        draw(self, ax, x)


def shown(value: Any) -> str:
    """A setting's value as a user would type it, on one line."""
    if isinstance(value, list | tuple):
        return ",".join(map(shown, value))
    text = "none" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
    return "".join(each if each.isprintable() else "?" for each in text)
