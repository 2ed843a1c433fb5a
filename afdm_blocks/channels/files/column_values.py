"""The numbers in the columns of a channel file, and its `# afdm:` lines."""

import re
from typing import NamedTuple

import numpy as np

from afdm_blocks.channels.base import LONGEST_DELAY, ROUNDING, snapped
from afdm_blocks.channels.files.headings import Column, Form
from afdm_blocks.channels.files.table import find_table
from afdm_blocks.channels.files.table_cells import Cell, listed, quoted, read_numbers
from afdm_blocks.checks import Array

NORMALIZE = "add the line '# afdm: normalize'"

_DIRECTIVE = re.compile(r'\s*+"?\s*+#\s*afdm\s*:(.*)', re.IGNORECASE)
#: A later first path is read as given, but with a warning.
_USUAL_FIRST_DELAY = 16
#: In a column of K factors, these mark a tap without a line of sight.
_NO_RAY = {"", "-", "–", "—", "-inf", "−inf", "-∞", "−∞", "nan", "na", "n/a", "none", "rayleigh"}
_CLASSICAL = re.compile(r"class(ic(al)?)?\.?|jakes|clarke|rayleigh", re.IGNORECASE)


class Values(NamedTuple):
    """The numbers of one column, in the file's unit."""

    column: Column
    cells: list[Cell]
    numbers: Array

    def require(self, low: float, high: float, advice: str) -> None:
        for cell, number in zip(self.cells, self.numbers, strict=True):
            if not low <= number <= high:
                raise cell.error(
                    f"{quoted(cell.text)} is outside {low:.9g} to {high:.9g}: {advice}"
                )


def directives(lines: list[str]) -> tuple[bool, dict[int, str]]:
    """Whether there is a line `# afdm: normalize`, and the other `# afdm:` lines' text by row."""
    found = {
        row: match[1].strip(' \t\xa0,;|"').lower()
        for row, line in enumerate(lines, 1)
        if (match := _DIRECTIVE.match(line))
    }
    others = {row: text for row, text in found.items() if text not in ("normalize", "normalise")}
    return len(others) < len(found), others


def read_values(lines: list[str], form: Form, cautions: list[str]) -> dict[str, Values]:
    """The numbers of each known column, by quantity. All columns share one decimal mark."""
    headings, rows, separator = find_table(lines, form)
    columns = form.identify(headings, cautions)
    cells = {name: [row[each.heading.column - 1] for row in rows] for name, each in columns.items()}
    _check_fading(cells.pop("fading", []), cautions)
    if "k" in cells:
        cells["k"] = [cell for cell in cells["k"] if cell.text.lower() not in _NO_RAY]
    every = sorted((cell for each in cells.values() for cell in each), key=lambda c: c[1:3])
    for cell in every[: len(columns)]:
        if cell.text.strip("()[]").lower() in ("ns", "us", "µs", "db", "hz"):
            raise cell.error("a unit belongs in the heading, as in delay_ns: delete this row")
    numbers = dict(zip(every, read_numbers(every, separator not in ";\t"), strict=True))
    return {
        name: Values(columns[name], each, np.array([numbers[cell] for cell in each]))
        for name, each in cells.items()
    }


def _check_fading(cells: list[Cell], cautions: list[str]) -> None:
    """Warn of taps whose Doppler spectrum or distribution is not the one that they get."""
    if others := [cell for cell in cells if not _CLASSICAL.fullmatch(cell.text)]:
        cautions.append(
            f"column {others[0].column} ({quoted(others[0].heading)}) is ignored, though from row "
            f"{others[0].row} it has {listed(list(dict.fromkeys(cell.text for cell in others)))}: "
            "every tap has the classical (Jakes) spectrum, and a line of sight only by k_db"
        )


def read_delays(
    values: Values, rate: float, normalize: bool, cautions: list[str], longest: int
) -> Array:
    """The delays in samples at that sample rate, counted from the earliest if `normalize`."""
    scale = values.column.scale
    samples = 1.0 if scale is None else scale * rate
    start = float(values.numbers.min()) if normalize else 0.0
    limit = f"a delay is 0 to {longest} samples at {rate / 1e6:g} MS/s, so check the unit"
    origin = "" if normalize else f", or {NORMALIZE} to count from the earliest path"
    values.require(start, start + longest / samples, limit + origin)
    delays: Array = (values.numbers - start) * samples

    if 0 < delays.max() < ROUNDING:
        cautions.append(
            f"the longest delay is only {delays.max():.3g} samples: "
            "check the unit; a column of seconds is called delay_s"
        )
    if delays.min() > _USUAL_FIRST_DELAY and longest == LONGEST_DELAY:
        cautions.append(
            f"the earliest path is {delays.min():.4g} samples late, and the prefix has to cover "
            f"that: {NORMALIZE} to count delays from it"
        )
    return delays if scale is None else snapped(delays)
