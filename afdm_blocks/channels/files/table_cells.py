"""The cells of a table, and the numbers in them."""

import math
import re
from typing import NamedTuple

#: Typeset minus signs and full-width digits. NFKC would also turn 10² into 102.
_TO_ASCII = {
    **dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013\ufe63"), "-"),
    **{ord(sign) + 0xFEE0: sign for sign in "0123456789+-."},
}
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*|,[0-9]+)?|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[0-9]{1,3}([.,'’_\s][0-9]{3})+([.,][0-9]+)?")
#: 1,234 and 1.234 are each a thousand and more in one country, and about one in another.
_TWO_READINGS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_LISTED = 16


class Cell(NamedTuple):
    """A cell's text and its place. Rows are the file's lines; both count from 1."""

    text: str
    row: int
    column: int
    heading: str

    def error(self, problem: str) -> ValueError:
        """The error to raise about this cell."""
        heading = f" ({quoted(self.heading)})" if self.heading else ""
        return ValueError(f"row {self.row}, column {self.column}{heading}: {problem}")


def quoted(text: str) -> str:
    """`text` as it can stand in a one-line message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(names: list[str]) -> str:
    """The first of `names`, each `quoted`."""
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(quoted, names[:_LISTED])) + more


def is_number(text: str) -> bool:
    """Whether `text` is a number, with either decimal mark."""
    return _NUMBER.fullmatch(text.translate(_TO_ASCII)) is not None


def read_numbers(cells: list[Cell], point_is_decimal: bool) -> list[float]:
    """The value of each cell. Together they must show which mark is the decimal one.

    Args:
        cells: Every cell of the file that has to hold a number.
        point_is_decimal: The file's separator rules out a point between thousands.
    """
    values = [_number(cell) for cell in cells]
    commas, points = ([cell for cell in cells if mark in cell.text] for mark in ",.")
    if commas and points:
        odd, usual = (
            (commas[0], points[0]) if len(commas) <= len(points) else (points[0], commas[0])
        )
        raise odd.error(
            f"{quoted(odd.text)} and {quoted(usual.text)} in row {usual.row} have different "
            "marks: use one decimal mark, and no thousands separator"
        )
    doubtful = commas or ([] if point_is_decimal else points)
    if doubtful and all(_TWO_READINGS.fullmatch(c.text.translate(_TO_ASCII)) for c in doubtful):
        text = doubtful[0].text
        raise doubtful[0].error(
            f"{quoted(text)} is ambiguous: write {re.sub('[.,]', '', text)} if the mark separates "
            f"thousands, or {text}0 if it is a decimal mark"
        )
    return values


def _number(cell: Cell) -> float:
    text = cell.text.translate(_TO_ASCII)
    if not text:
        raise cell.error("the cell is empty: fill it in, or delete the row")
    if not _NUMBER.fullmatch(text):
        grouped = _GROUPED.fullmatch(text)
        advice = "remove the thousands separator" if grouped else "write one like -0.25 or 3e-7"
        raise cell.error(f"{quoted(cell.text)} is not a plain number: {advice}")
    value = float(text.replace(",", "."))
    if not math.isfinite(value):
        raise cell.error(f"{quoted(cell.text)} is too large: check the exponent")
    return value
