"""Curves as a table that pgfplots reads."""

import itertools
import re
from typing import Any

from afdm_blocks.parts.origin import shown
from afdm_blocks.sweep.curves import Curves, figures

#: By the metric: the fields of a `Point` that are drawn with it, and the ends of their headings.
_BESIDE = {"ber": {"predicted_ber": "_predicted", "bound": "_bound"}, "fer": {"outage": "_bound"}}
_BESIDE["nmse"] = {"nmse_bound": "_bound"}
_BESIDE |= {f"{name}_rmse": {f"{name}_bound": "_bound"} for name in ("range", "speed")}


def table(curves: Curves) -> tuple[str, dict[str, str]]:
    """The text, and the heading of each curve's values by its label."""
    x = curves.values if curves.is_ordered else [_word(shown(v), "-") for v in curves.values]
    columns: dict[str, list[Any]] = {_word(curves.x): x}
    headings = {}
    for name, points in curves.points.items():
        beside = _BESIDE.get(curves.y, {})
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
