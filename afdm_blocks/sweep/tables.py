"""A sweep's points as rows: of values for programs, and of text for people."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, Protocol

from afdm_blocks.display import rate
from afdm_blocks.parts.origin import shown
from afdm_blocks.sweep.axes import level
from afdm_blocks.sweep.intervals import Interval
from afdm_blocks.sweep.metrics import BUILT_IN
from afdm_blocks.sweep.point import Point

_NO_FIGURES = ("ebn0", "esn0", "metrics")
#: The figures of a point. Those up to `stop` keep the places that they had in release 0.1.0.
_FIGURES = [each.name for each in fields(Point)[2:] if each.name not in _NO_FIGURES]
_FIRST = _FIGURES.index("stop") + 1
#: Figures that get a column of the text only where some point has them.
_OPTIONAL = {"raw_ber": "raw BER", "goodput": "goodput", "bound": "bound", "outage": "outage"}


class Curves(Protocol):
    """What tables and plots need of `Results`."""

    @property
    def points(self) -> Sequence[Point]: ...

    @property
    def settings(self) -> Mapping[str, Sequence[Any]]: ...

    @property
    def axes(self) -> list[str]: ...

    @property
    def semi_analytic(self) -> bool: ...

    @property
    def metrics(self) -> Sequence[str]: ...


def rows(results: Curves) -> list[dict[str, Any]]:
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
            **{
                heading: value
                for name, headings in own.items()
                for heading, value in zip(headings, plain(point.metrics.get(name)), strict=True)
            },
        }
        for point in results.points
    ]


def metric_headings(results: Curves) -> dict[str, list[str]]:
    """For each of the user's metrics, the headings of its value and of its interval's ends."""
    taken, found = {*results.settings, *_FIGURES, *_NO_FIGURES, "method", "settings", "unused"}, {}
    for name in results.metrics:
        stem = name
        while not taken.isdisjoint(headings := [stem, f"{stem}_low", f"{stem}_high"]):
            stem = f"metric_{stem}"
        found[name] = headings
        taken.update(headings)
    return found


def plain(interval: Interval | None) -> list[float | None]:
    """Its value and ends, with None for what is unknown, since JSON has no infinity."""
    return [v if v is not None and math.isfinite(v) else None for v in interval or [None] * 3]


def cells(results: Curves) -> list[list[str]]:
    """The headings, and a row for each point."""
    noise = level(results.settings)
    names = [*(name for name in results.axes if name != noise), noise]
    estimate = "semi-analytic BER" if results.semi_analytic else "BER"
    has_ber = any(p.bits for p in results.points) or not results.metrics
    of_ber = ["errors", estimate, "95 % interval", "predicted"] if has_ber else []
    table = [[*names, "frames", "draws", *of_ber, "stop"]]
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
    for name in ("fer", "evm", "nmse", *results.metrics):
        digits, heading = (2, name.upper()) if name in BUILT_IN else (4, name)
        column = [_with_interval(point.metrics.get(name), digits) for point in results.points]
        if set(column) != {"-"}:
            for row, cell in zip(table, [f"{heading} (95 %)", *column], strict=True):
                row.append(cell)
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


def as_text(results: Curves) -> str:
    table = cells(results)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in table)


def as_html(results: Curves, remarks: Sequence[str]) -> str:
    """Jupyter is told not to read users' text as mathematics."""

    def line(row: list[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in row)}</tr>"

    headings, *body = cells(results)
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x: auto">'
        '<table style="white-space: nowrap; border-collapse: separate; border-spacing: 0.8em 0">'
        f"<thead>{line(headings, 'th')}</thead>"
        f"<tbody>{''.join(line(row, 'td') for row in body)}</tbody></table>"
        f"{''.join(f'<p>{html.escape(each)}</p>' for each in remarks)}</div>"
    )
