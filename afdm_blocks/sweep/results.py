"""What a sweep found."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from afdm_blocks.link.emulated.settings import unaliased
from afdm_blocks.parts.origin import shown
from afdm_blocks.sweep import tables
from afdm_blocks.sweep.axes import FIELDS, is_same
from afdm_blocks.sweep.point import Point

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Results:
    """The points of a sweep, curve by curve, and all that is needed to run it again.

    It prints as a table, and a notebook shows it as one.

    Attributes:
        settings: The values that each setting was given.
        files: The text of each channel file, by its name.
        notes: The combinations that were left out, and what to know before quoting the points.
        warnings: Of settings that have no effect or look like a mistake.
        seconds: Spent on new frames, without start-up and compilation.
        version: Of the package that made it.
        parts: The digest of each part of your own, by its setting and then its label.
        stop_on: The metric that `precision` was for, or a list such as "ber,fer" if points differ.
        metrics: The names of your own.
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
    warnings: Sequence[str] = field(default_factory=list)
    stop_on: str = "ber"
    metrics: Sequence[str] = field(default_factory=list)

    @property
    def axes(self) -> list[str]:
        """The settings that have several values."""
        return [name for name, values in self.settings.items() if len(values) > 1]

    def select(self, **values: Any) -> list[Point]:
        """The points with these settings, as in `select(waveform="ofdm")`.

        A value is written as `run` takes it. A part of your own can also go by its label.
        """
        points = list(self.points)
        for name, value in unaliased(values).items():
            points = [p for p in points if is_same(name, {**FIELDS, **p.settings}[name], value)]
        return points

    def plot(self, ax: Axes | None = None, x: str | None = None, y: str = "ber") -> Axes:
        """Draw the curves, and give the axes.

        Args:
            ax: None makes a new figure with pyplot.
            x: A setting. None means Eb/N0 or Es/N0, or else the first other axis.
            y: "ber", "fer", "evm", "nmse" or one of `metrics`.
        """
        from afdm_blocks.sweep.plot import draw, new_axes

        ax = ax or new_axes(self)
        draw(self, ax, x, y)
        return ax

    def to_pandas(self) -> pandas.DataFrame:
        """A row per point, with the columns of results.csv."""
        try:
            import pandas
        except ImportError:
            raise ModuleNotFoundError("this needs pandas: pip install pandas") from None
        return pandas.DataFrame(self._columns()).infer_objects()

    def to_matlab(self, file: str | os.PathLike[str]) -> None:
        """Write a .mat file whose `struct2table(load(file).results)` has those columns.

        A missing number is NaN. `settings` there has the values of every setting as text.
        """
        from scipy import io

        columns = {
            name: np.array(values, float if isinstance(values[0], int | float) else object)
            for name, values in self._columns().items()
        }
        settings = {name: "; ".join(map(shown, values)) for name, values in self.settings.items()}
        remarks = np.array([*self.warnings, *self.notes], object)
        content = {"results": columns, "settings": settings, "notes": remarks}
        io.savemat(
            os.fspath(file), content, appendmat=False, long_field_names=True, oned_as="column"
        )

    def _columns(self) -> dict[str, list[Any]]:
        """Each all numbers, with NaN for None, or all text."""
        rows, columns = tables.rows(self), {}
        for name in rows[0]:
            values = [row[name] for row in rows]
            if all(isinstance(each, int | float | None) for each in values):
                columns[name] = [math.nan if each is None else each for each in values]
            else:
                columns[name] = ["" if each is None else shown(each) for each in values]
        return columns

    def __repr__(self) -> str:
        return "\n".join([tables.as_text(self), *self._remarks])

    def _repr_html_(self) -> str:
        return tables.as_html(self, self._remarks)

    @property
    def _remarks(self) -> list[str]:
        return [*(f"warning: {each}" for each in self.warnings), *self.notes]
