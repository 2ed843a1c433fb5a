"""A sweep's points as labelled curves, for the plot and for the table that pgfplots reads."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, NamedTuple

from afdm_blocks.checks import choice
from afdm_blocks.link.emulated.settings import ALIASES
from afdm_blocks.parts.origin import shown
from afdm_blocks.parts.parameters import SEPARATOR
from afdm_blocks.radar.settings import CATALOGS, SPECS
from afdm_blocks.sweep.axes import level
from afdm_blocks.sweep.intervals import plain
from afdm_blocks.sweep.metrics import BUILT_IN
from afdm_blocks.sweep.point import Point

if TYPE_CHECKING:
    from afdm_blocks.sweep.results import Results

#: By the figure that it bounds: the field of a `Point`, and its name.
BOUNDS = {
    "ber": ("bound", "matched-filter bound"),
    "fer": ("outage", "outage bound"),
    "nmse": ("nmse_bound", "Cramér-Rao bound"),
    "range_rmse": ("range_bound", "Cramér-Rao bound"),
    "speed_rmse": ("speed_bound", "Cramér-Rao bound"),
}
#: In a label, the values of these settings need no name before them.
_PLAIN = tuple(role for role in CATALOGS if role != "code")
_CHARGED = "ebn0_with_pilots"
_NOISE = {"esn0": "ebn0", _CHARGED: "ebn0"}


class Curves(NamedTuple):
    """The metric `y` against the setting `x`.

    Attributes:
        values: Those that `x` takes.
        points: By each curve's label, those that have the metric.
    """

    x: str
    y: str
    values: list[Any]
    points: dict[str, list[Point]]

    @classmethod
    def of(cls, results: Results, x: str | None, y: str) -> Curves:
        """With the `x` and `y` of `Results.plot`."""
        if y == "ber" and results.metrics and not any(point.bits for point in results.points):
            y = results.metrics[0]
        if y not in results.metrics:
            y = choice("y", str(y).lower(), [*BUILT_IN, *results.metrics])
        axes = results.axes
        numeric = [name for name in axes if all(_is_number(v) for v in results.settings[name])]
        x = ALIASES.get(x, x) if x else next(iter(numeric + axes), level(results.settings))
        if x in ("ebn0", _CHARGED):  # Each curve may have its own.
            values = list(dict.fromkeys(place_on(x, point) for point in results.points))
        else:
            values = list(results.settings[choice("x", x, results.settings)])
        others = [name for name in axes if _NOISE.get(name, name) != _NOISE.get(x, x)]
        points: dict[str, list[Point]] = {}
        for point in results.points:
            if point.frames and figures(point, y) != (None, None, None):
                name = label(others, point.settings, point.unused)
                points.setdefault(name or (y.upper() if y in BUILT_IN else y), []).append(point)
        if not points and y != "ber":
            raise ValueError(f"no point of this sweep has its {y}")
        return cls(x, y, values, points)

    @property
    def is_ordered(self) -> bool:
        """Whether `x` takes numbers."""
        return all(map(_is_number, self.values))

    def placed(self, name: str) -> list[tuple[int, Point]]:
        """A curve's points, each with its place in `values`. It is level if `x` has no effect."""
        return [
            (place, point)
            for place, value in enumerate(self.values)
            for point in self.points[name]
            if self.x in point.unused or place_on(self.x, point) == value
        ]


def place_on(x: str, point: Point) -> Any:
    """A point's value of `x`. Without pilots to charge, Eb/N0 with them is Eb/N0."""
    if x != _CHARGED:
        return point.settings[x]
    return point.ebn0 if point.ebn0_with_pilots is None else point.ebn0_with_pilots


def figures(point: Point, y: str) -> tuple[Any, ...]:
    """The value of that metric and the ends of its interval, with None for what is unknown."""
    return tuple(plain(point.metrics.get(y)))


def label(axes: Iterable[str], values: Mapping[str, Any], unused: Collection[str]) -> str:
    """What tells a curve from the others."""
    return ", ".join(phrase(name, values[name]) for name in axes if name not in unused)


def phrase(name: str, value: Any) -> str:
    if name in _PLAIN and value is not None:
        return short(name, value)
    if isinstance(value, bool):
        return f"{'' if value else 'no '}{title_of(name)}"
    if name == "qam":
        return f"{value}-QAM"
    return f"{title_of(name)} {shown(value)} {'' if value is None else unit_of(name)}".strip()


def short(name: str, value: Any) -> str:
    """The end of a long path is the part that tells files apart."""
    text = shown(value)
    if name == "channel" and len(text) > 40:
        text = "…" + str(PurePath(*PurePath(text).parts[-2:]))[-39:]
    return text


def title_of(name: str) -> str:
    titles = {"ebn0": "Eb/N0", "esn0": "Es/N0", "subcarriers": "N", "pilot_snr": "pilot SNR"}
    titles |= {_CHARGED: "Eb/N0 with pilots", "target_snr": "SNR after integration"}
    return titles.get(name, name.rpartition(SEPARATOR)[2].replace("_", " "))


def unit_of(name: str) -> str:
    name = _NOISE.get(name, name)
    return SPECS[name].unit if name in SPECS and name != "qam" else ""


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def pgfplots_table(curves: Curves) -> tuple[str, dict[str, str]]:
    """The text, and the heading of each curve's values by its label."""
    x = curves.values if curves.is_ordered else [_word(shown(v), "-") for v in curves.values]
    columns: dict[str, list[Any]] = {_word(curves.x): x}
    # The fields of a `Point` that go with the metric, and the ends of their headings.
    beside = {"predicted_ber": "_predicted"} if curves.y == "ber" else {}
    if curves.y in BOUNDS:
        beside[BOUNDS[curves.y][0]] = "_bound"
    headings = {}
    for name, points in curves.points.items():
        fields = [field for field in beside if any(getattr(p, field) for p in points)]
        ends = ["", "_low", "_high", *map(beside.get, fields)]
        stem = _word(name)
        stems = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
        stem = next(s for s in stems if not any(f"{s}{end}" in columns for end in ends))
        rows = {
            place: [*figures(point, curves.y), *(getattr(point, each) or None for each in fields)]
            for place, point in curves.placed(name)
        }
        for number, end in enumerate(ends):
            columns[f"{stem}{end}"] = [
                rows[n][number] if n in rows else None for n in range(len(x))
            ]
        headings[name] = stem
    body = list(zip(*columns.values(), strict=True))
    if curves.is_ordered:
        body.sort(key=lambda row: row[0])
    lines = [list(columns), *([_cell(value) for value in row] for row in body)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = "".join(" ".join(map(str.ljust, line, widths)).rstrip() + "\n" for line in lines)
    return text, headings


def _word(text: str, joint: str = "_") -> str:
    """Without any character that means something to TeX. A minus becomes m, and a point p."""
    text = re.sub(r"(?<=\d)\.(?=\d)", "p", re.sub(r"(?<!\w)-(?=\d)", "m", text))
    return joint.join(re.findall(r"[A-Za-z0-9]+", text)) or "curve"


def _cell(value: Any) -> str:
    return "nan" if value is None else value if isinstance(value, str) else f"{value:.10g}"
