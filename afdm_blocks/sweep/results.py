"""What a sweep found."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from afdm_blocks.sweep.axes import FIELDS, is_same
from afdm_blocks.sweep.point import Point

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Results:
    """The points of a sweep, curve by curve, and all that is needed to run it again.

    Attributes:
        settings: The values that each setting was given.
        files: The text of each channel file, by its name.
        notes: The combinations that were left out.
        seconds: Spent on new frames, without start-up and compilation.
        version: Of the package that made it.
        parts: The digest of each part of your own, by its setting and then its label.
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
    parts: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    @property
    def axes(self) -> list[str]:
        """The settings that have several values."""
        return [name for name, values in self.settings.items() if len(values) > 1]

    def select(self, **values: Any) -> list[Point]:
        """The points with these settings, as in `select(waveform="ofdm")`.

        A value is written as `run` takes it. A part of your own can also go by its label.
        """
        points = list(self.points)
        for name, value in values.items():
            points = [p for p in points if is_same(name, {**FIELDS, **p.settings}[name], value)]
        return points

    def plot(self, ax: Axes, x: str | None = None) -> None:
        """Draw the curves against the setting `x`: by default Eb/N0, or the first other axis."""
        from afdm_blocks.sweep.plot import draw

        draw(self, ax, x)
