"""Profile files: a table with the delay and the mean power of each tap."""

import math
import re

import numpy as np

from afdm_blocks.channels.files.column_values import Values, directives, read_delays, read_values
from afdm_blocks.channels.files.headings import PROFILE, Column
from afdm_blocks.channels.files.table_cells import Cell, read_numbers
from afdm_blocks.channels.profile import LEAST_DB, MOST_DB, Profile
from afdm_blocks.channels.units import ROUNDING
from afdm_blocks.checks import Array

_K_LINE = re.compile(
    r"(?:rice|rician|ricean)?[ _-]?k(?:[ _-]?factor)?[ _(\[]*(db|linear)?[)\]]?"
    r'[\s=:,;|"]+(\S+?)[\s,;|"]*(db|linear)?'
)


def read_profile(lines: list[str], rate: float, cautions: list[str]) -> Profile:
    """The profile in those lines, with its delays in samples at that rate."""
    values = read_values(lines, PROFILE, cautions)
    normalize, k_lines = directives(lines)
    k_db: float | list[float | None] | None = None
    for row, text in k_lines.items():
        repeated = k_db is not None or "k" in values
        k_db = _k_line(row, text)
        if repeated:
            raise ValueError(f"row {row}: the K factor is given twice: keep one")

    delays = read_delays(values["delay"], rate, normalize, cautions)
    if 0 < delays.max() < ROUNDING:
        raise values["delay"].column.heading.error(
            f"the longest delay is only {delays.max():.3g} samples: "
            "a column of seconds is called delay_s"
        )
    powers_db = _decibels(values["power"], "power_db")
    taps = np.flatnonzero(np.isfinite(powers_db))
    if not len(taps):
        raise ValueError("every power is zero: a column of decibels is called power_db")
    if len(taps) < len(delays) and powers_db.max() > 0:
        cautions.append(
            "the powers are read as linear, and taps of power 0 are left out: "
            "a column of decibels is called power_db"
        )
    if k := values.get("k"):
        by_row = dict(zip((cell.row for cell in k.cells), _decibels(k, "k_db"), strict=True))
        k_db = [by_row.get(values["delay"].cells[tap].row) for tap in taps]
    return Profile(delays[taps], powers_db[taps], unit="samples", k_db=k_db)


def _decibels(values: Values, in_db: str) -> Array:
    """The column's values in dB, with minus infinity for a linear 0."""
    if values.column.unit.startswith("db"):
        values.require(LEAST_DB, MOST_DB, "check the unit")
        return values.numbers
    values.require(0, 10 ** (MOST_DB / 10), f"a column of decibels is called {in_db}")
    nonzero = values.numbers >= 10 ** (LEAST_DB / 10)
    return 10 * np.log10(values.numbers, out=np.full(len(nonzero), -math.inf), where=nonzero)


def _k_line(row: int, text: str) -> float:
    """The K factor in dB that follows `# afdm:`."""
    match = _K_LINE.fullmatch(text)
    units = {match[1], match[3]} - {None} if match else set()
    if not match or len(units) != 1:
        raise ValueError(
            f"row {row}: only 'normalize', 'k_db = 10' or 'k_linear = 10' can follow '# afdm:' "
            "in a profile: reword it"
        )
    cell = Cell(match[2], row, 1, "K factor")
    k = Values(Column(cell, units.pop(), 1), [cell], np.array(read_numbers([cell], True)))
    return float(_decibels(k, "k_db")[0])
