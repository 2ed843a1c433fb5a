"""What a sweep found, and its points as rows: of values for programs, and of text for people."""

from __future__ import annotations

import html
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from afdm_blocks.checks import real
from afdm_blocks.display import rate
from afdm_blocks.link.emulated.settings import unaliased
from afdm_blocks.parts.origin import shown
from afdm_blocks.radar.settings import is_radar
from afdm_blocks.sweep.axes import FIELDS, is_same, level
from afdm_blocks.sweep.curves import Curves, label, pgfplots_table
from afdm_blocks.sweep.intervals import Interval, plain
from afdm_blocks.sweep.metrics import BUILT_IN
from afdm_blocks.sweep.point import Point

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_OF_RADAR = ("range_bound", "speed_bound")
_NOT_FIGURES = ("ebn0", "esn0", "metrics", *_OF_RADAR)
#: The figures of a point. Those up to `stop` keep the places that they had in release 0.1.0.
_FIGURES = [each.name for each in fields(Point)[2:] if each.name not in _NOT_FIGURES]
_FIGURES.sort(key=("nmse_bound", "ebn0_with_pilots", "data_share").__contains__)  # After 0.2.0's.
_FIRST = _FIGURES.index("stop") + 1
#: Figures that get a column of the text only where some point has them.
_OPTIONAL = {"raw_ber": "raw BER", "goodput": "goodput", "bound": "bound", "outage": "outage"}
_OPTIONAL |= {name: name for name in _OF_RADAR}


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

    def gap(
        self,
        first: Mapping[str, Any],
        second: Mapping[str, Any],
        *,
        ber: float | None = None,
        fer: float | None = None,
    ) -> Interval:
        """The dB more that the `first` curve needs than the `second`, to reach an error rate.

        It is in Eb/N0, or in Es/N0 if that was swept. `value` is interpolated between the points.
        The 95 % interval, from `low` to `high`, uses the channel realizations and the noise that
        the points share, and allows for the interpolation's bias.

        Args:
            first, second: Settings that pick one curve each, as those of `select` do.
            ber, fer: The bit or the frame error rate. Give one of them.

        Raises:
            ValueError: Settings pick no curve or several, or a curve does not cross the rate.
        """
        from afdm_blocks.sweep.gap import Curve, gap

        if (ber is None) == (fer is None):
            raise ValueError("a gap is at one error rate: give either ber or fer, as in ber=1e-4")
        name, given = ("fer", fer) if ber is None else ("ber", ber)
        if not 0 < (target := real(name, given)) < 1:
            raise ValueError(f"{name} must be between 0 and 1, such as 1e-4, got {given}")
        a, b = (Curve(*self._curve(each), level(self.settings), name) for each in (first, second))
        if a.name == b.name:
            raise ValueError(f"{first} and {second} pick the same curve: a gap needs two")
        return gap(a, b, target)

    def _curve(self, settings: Mapping[str, Any]) -> tuple[str, list[Point]]:
        """The label and the points of the one curve that has these settings."""
        if not isinstance(settings, Mapping):
            raise ValueError(
                f'a curve is picked by its settings, as in {{"waveform": "ofdm"}}, got {settings!r}'
            )
        axes = [name for name in self.axes if name not in ("ebn0", "esn0")]
        known = f"the curves differ in {', '.join(axes)}" if axes else "there is only one curve"
        for name in unaliased(settings):
            if name in ("ebn0", "esn0") or name not in {*FIELDS, *self.settings}:
                raise ValueError(f"{name!r} does not pick a curve of this sweep: {known}")
        points = self.select(**settings)
        if not points:
            values = (f"{name} is {', '.join(map(shown, self.settings[name]))}" for name in axes)
            raise ValueError(f"no curve has {settings}: {'; '.join(values) or known}")
        if mixed := [n for n in axes if any(p.value(n) != points[0].value(n) for p in points)]:
            raise ValueError(f"{settings} picks several curves: give {' and '.join(mixed)} too")
        return label(axes, points[0].settings, points[0].unused), points

    def plot(
        self,
        ax: Axes | None = None,
        x: str | None = None,
        y: str = "ber",
        *,
        style: str | None = None,
        labels: Sequence[str] | Mapping[str, str] | None = None,
        markers: Sequence[str] | Mapping[str, str] | None = None,
        predicted: bool | None = None,
        error_bars: bool | None = None,
    ) -> Axes:
        """Draw the curves, and give the axes.

        Args:
            ax: None makes a new figure with pyplot.
            x: A setting, or "ebn0_with_pilots". None means Eb/N0 or Es/N0, or else the first
                other axis.
            y: "ber", "fer", "evm", "nmse" or one of `metrics`.
            style: "ieee" is for print: one column wide, readable in grey, and without a title.
                The figure's `savefig` then embeds TrueType fonts.
            labels, markers: One for each curve, in the legend's order, or a dict by the usual
                labels. Both are Matplotlib's, so a label can have mathematics between $ signs.
            predicted, error_bars: Whether to draw the predicted BER, and the 95 % intervals.
                None means yes, except with a `style`.
        """
        from afdm_blocks.sweep.plot import Look, draw, new_axes

        look = Look(style, labels, markers, predicted, error_bars)
        ax = ax or new_axes(self, style)
        draw(self, ax, x, y, look)
        return ax

    def to_pgfplots(
        self, file: str | os.PathLike[str], x: str | None = None, y: str = "ber"
    ) -> dict[str, str]:
        """Write the curves of `plot` as a table for pgfplots, and give their columns by label.

        The first column is `x`. A curve has NAME, NAME_low and NAME_high, and NAME_predicted and
        NAME_bound where there are any. A missing number is nan.
        """
        text, headings = pgfplots_table(Curves.of(self, x, y))
        Path(file).write_text(text)
        return headings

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
        rows, columns = as_rows(self), {}
        for name in rows[0]:
            values = [row[name] for row in rows]
            if all(isinstance(each, int | float | None) for each in values):
                columns[name] = [math.nan if each is None else each for each in values]
            else:
                columns[name] = ["" if each is None else shown(each) for each in values]
        return columns

    def __repr__(self) -> str:
        return "\n".join([as_text(self), *self._remarks])

    def _repr_html_(self) -> str:
        return as_html(self, self._remarks)

    @property
    def _remarks(self) -> list[str]:
        return [*(f"warning: {each}" for each in self.warnings), *self.notes]


def as_rows(results: Results) -> list[dict[str, Any]]:
    """For each point: its noise, its place on each axis, and its figures."""
    places = dict.fromkeys(("ebn0", level(results.settings), *results.axes))
    own = metric_headings(results)
    method = "semi-analytic" if results.semi_analytic else "counted"
    return [
        {
            **{name: point.value(name) for name in places},
            **{name: getattr(point, name) for name in _FIGURES[:_FIRST]},
            "method": method,
            **{name: getattr(point, name) for name in _FIGURES[_FIRST:]},
            **{name: getattr(point, name) for name in _OF_RADAR if is_radar(results.settings)},
            **{
                heading: value
                for name, headings in own.items()
                for heading, value in zip(headings, plain(point.metrics.get(name)), strict=True)
            },
        }
        for point in results.points
    ]


def metric_headings(results: Results) -> dict[str, list[str]]:
    """For each of the user's metrics, the headings of its value and of its interval's ends."""
    taken, found = {*results.settings, *_FIGURES, *_NOT_FIGURES, "method", "settings", "unused"}, {}
    for name in results.metrics:
        stem = name
        while not taken.isdisjoint(headings := [stem, f"{stem}_low", f"{stem}_high"]):
            stem = f"metric_{stem}"
        found[name] = headings
        taken.update(headings)
    return found


def _table_cells(results: Results) -> list[list[str]]:
    """The headings, and a row for each point."""
    noise = level(results.settings)
    names = [*(name for name in results.axes if name != noise), noise]
    estimate = "semi-analytic BER" if results.semi_analytic else "BER"
    has_ber = any(p.bits for p in results.points) or not results.metrics
    of_ber = ["errors", estimate, "95 % interval", "predicted"] if has_ber else []
    table = [
        [*names, "intervals" if is_radar(results.settings) else "frames", "draws", *of_ber, "stop"]
    ]
    for p in results.points:
        table.append(
            [
                *("-" if name in p.unused else shown(p.settings[name]) for name in names),
                *(f"{p.frames:,}", f"{p.draws:,}" if p.draws else "-"),
                *(_ber_cells(p) if has_ber else ()),
                p.stop,
            ]
        )
    if any(point.few_draws for point in results.points):
        for row, point in zip(table[1:], results.points, strict=True):
            row[-1] += ", few draws" if point.few_draws else ""
    for name, heading in _OPTIONAL.items():
        values = [getattr(point, name) for point in results.points]
        if any(each is not None for each in values):
            for row, cell in zip(table, [heading, *map(rate, values)], strict=True):
                row.append(cell)
    for name in (*list(BUILT_IN)[1:], *results.metrics):
        digits, heading = (2, name.upper()) if name in BUILT_IN else (4, name)
        column = [_with_interval(point.metrics.get(name), digits) for point in results.points]
        if set(column) != {"-"}:
            for row, cell in zip(table, [f"{heading} (95 %)", *column], strict=True):
                row.append(cell)
    if any(point.data_share for point in results.points):
        table[0] += ["NMSE dB", "CRB dB", "ebn0_with_pilots", "data_share"]
        for row, p in zip(table[1:], results.points, strict=True):
            decibels = [each and 10 * math.log10(each) for each in (p.nmse, p.nmse_bound)]
            figures = [*(each or None for each in decibels), p.ebn0_with_pilots, p.data_share]
            row += ["-" if each is None else f"{each:.2f}" for each in figures]
    return table


def _ber_cells(p: Point) -> list[str]:
    return [
        f"{p.bit_errors:,}",
        rate(p.ber) if p.ber or not p.bits else f"< {p.ci_high:.2e}",
        f"{p.ci_low:.2e} to {p.ci_high:.2e}" if p.ber else "-",
        rate(p.predicted_ber or None),
    ]


def _with_interval(interval: Interval | None, digits: int) -> str:
    value, low, high = plain(interval)
    if value is None:
        return "-" if high is None else f"< {high:.2g}"
    ends = "" if high is None else f" ({low:.{digits}g} to {high:.{digits}g})"
    return f"{value:.{max(digits, 3)}g}{ends}"


def as_text(results: Results) -> str:
    table = _table_cells(results)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in table)


def as_html(results: Results, remarks: Sequence[str]) -> str:
    """The table as HTML. Jupyter is told not to read users' text as mathematics."""

    def line(row: list[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in row)}</tr>"

    headings, *body = _table_cells(results)
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x: auto">'
        '<table style="white-space: nowrap; border-collapse: separate; border-spacing: 0.8em 0">'
        f"<thead>{line(headings, 'th')}</thead>"
        f"<tbody>{''.join(line(row, 'td') for row in body)}</tbody></table>"
        f"{''.join(f'<p>{html.escape(each)}</p>' for each in remarks)}</div>"
    )
