"""Channel files: a table with a row for each path."""

import math
import os
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from afdm_blocks.channels.base import LONGEST_DELAY
from afdm_blocks.channels.files.cells import Cell, quoted, read_numbers
from afdm_blocks.channels.files.columns import Column, identify
from afdm_blocks.channels.files.table import Table, find_table
from afdm_blocks.channels.files.text import read_lines
from afdm_blocks.channels.units import sample_rate
from afdm_blocks.checks import Array
from afdm_blocks.dsp.paths import MAX_DOPPLER, MAX_GAIN, Paths

_DIRECTIVE = re.compile(r'\s*+"?\s*+#\s*afdm\s*:(.*)', re.IGNORECASE)
_NORMALIZE = "add the line '# afdm: normalize'"

#: A time this close to a whole sample is that sample, written with few digits.
_ROUNDING = 1e-3
# Past these, a value is read as given but with a warning.
_USUAL_POWER_DB = 10
_USUAL_FIRST_DELAY = 16
_USUAL_DOPPLER = 16


class _Values(NamedTuple):
    """The numbers of one column, in the file's unit."""

    column: Column
    cells: list[Cell]
    numbers: Array

    def require(self, low: float, high: float, mend: str) -> None:
        for cell, number in zip(self.cells, self.numbers, strict=True):
            if not low <= number <= high:
                raise cell.error(f"{quoted(cell.text)} is outside {low:.9g} to {high:.9g}: {mend}")


def read_paths(file: str | os.PathLike[str], *, n: int = 256, spacing: float = 15e3) -> Paths:
    """The paths of a channel file, in row order, at the sample rate n·spacing.

    The file is CSV of at most 1 MB and 1,024 paths, with these columns in any order:

    - `delay` in samples, or `delay_s`, `delay_ms`, `delay_us`, `delay_ns`, `delay_ps`;
    - `doppler`, the paper's ν in subcarrier spacings, or `doppler_hz`, `doppler_khz` with the
      physical sign, so that ν = −f/Δf;
    - `gain_re` and `gain_im`, or `power_db` and `phase_deg` or `phase_rad`.

    Gains and delays are used as given. A line `# afdm: normalize` in the file scales the powers
    to a sum of 1 and counts the delays from the earliest, as a ray tracer's export needs.

    Raises:
        ValueError: With the row and column of whatever cannot be read for certain.

    Warns:
        UserWarning: Of columns that are ignored, and of values that are probably not meant.
    """
    rate = sample_rate(n, spacing)
    if not isinstance(file, str | os.PathLike):
        raise ValueError(f"a channel file is given by its path, got {file!r}")
    name = os.fspath(file)
    source = f"channel file {name if name.isprintable() else repr(name)}"
    doubts: list[str] = []
    try:
        lines = read_lines(Path(name))
        normalize = _asks_to_normalize(lines)
        values = _read_columns(find_table(lines), doubts)
        delays = _delays(values["delay"], rate, normalize, doubts)
        dopplers = _dopplers(values["doppler"], n, spacing, doubts)
        paths = Paths(_gains(values, normalize, doubts), delays, dopplers)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    for doubt in doubts:
        warnings.warn(f"{source}: {doubt}", stacklevel=2)
    return paths


def _asks_to_normalize(lines: list[str]) -> bool:
    asked = False
    for row, line in enumerate(lines, 1):
        if match := _DIRECTIVE.match(line):
            if match[1].strip(' \t\xa0,;|"').lower() not in ("normalize", "normalise"):
                raise ValueError(f"row {row}: only 'normalize' can follow '# afdm:': reword it")
            asked = True
    return asked


def _read_columns(table: Table, doubts: list[str]) -> dict[str, _Values]:
    columns, unknown = identify(table.headings)
    if unknown:
        names = ", ".join(quoted(heading.text) for heading in unknown[:8])
        more = " and more" if len(unknown) > 8 else ""
        doubts.append(f"these columns are ignored, and every row is a path: {names}{more}")
    cells = [row[column.heading.column - 1] for row in table.rows for column in columns.values()]
    numbers = np.array(read_numbers(cells, point_is_decimal=table.separator not in ";\t"))
    width = len(columns)
    return {
        quantity: _Values(column, cells[place::width], numbers[place::width])
        for place, (quantity, column) in enumerate(columns.items())
    }


def _delays(values: _Values, rate: float, normalize: bool, doubts: list[str]) -> Array:
    scale = values.column.scale
    samples = 1.0 if scale is None else scale * rate
    start = float(values.numbers.min()) if normalize else 0.0
    limit = f"a delay is 0 to {LONGEST_DELAY} samples at {rate / 1e6:g} MS/s, so check the unit"
    origin = "" if normalize else f", or {_NORMALIZE} to count from the earliest path"
    values.require(start, start + LONGEST_DELAY / samples, limit + origin)
    delays: Array = (values.numbers - start) * samples

    if 0 < delays.max() < _ROUNDING:
        doubts.append(
            f"the longest delay is only {delays.max():.3g} samples: "
            "check the unit; a column of seconds is called delay_s"
        )
    if delays.min() > _USUAL_FIRST_DELAY:
        doubts.append(
            f"the earliest path is {delays.min():.4g} samples late, and the prefix has to cover "
            f"that: {_NORMALIZE} to count delays from it"
        )
    if scale is None:
        return delays
    return np.where(np.abs(delays - np.rint(delays)) < _ROUNDING, np.rint(delays), delays)


def _dopplers(values: _Values, n: int, spacing: float, doubts: list[str]) -> Array:
    scale = values.column.scale
    spacings = 1.0 if scale is None else -scale / spacing
    limit = min(n / 2, MAX_DOPPLER) / abs(spacings)
    in_hertz = "a column of hertz is called doppler_hz"
    mend = in_hertz if scale is None else "check the unit"
    values.require(-limit, limit, f"a shift is at most half the sample rate; {mend}")
    dopplers: Array = values.numbers * spacings + 0.0
    largest = np.abs(dopplers).max()
    if not values.column.unit and largest > _USUAL_DOPPLER:
        doubts.append(f"the Doppler shift reaches {largest:g} subcarrier spacings: {in_hertz}")
    return dopplers


def _gains(values: dict[str, _Values], normalize: bool, doubts: list[str]) -> Array:
    gains: Array
    if "power" in values:
        power, phase = values["power"], values["phase"]
        radians = phase.column.scale or 1.0
        two_turns = round(4 * math.pi / radians, 2)
        power.require(-400, 100, "check the unit, or delete the row")
        phase.require(-two_turns, two_turns, "check the unit, or wrap it to one turn")
        gains = 10 ** (power.numbers / 20) * np.exp(1j * radians * phase.numbers)
    else:
        for part in ("gain_re", "gain_im"):
            values[part].require(-MAX_GAIN / 10, MAX_GAIN / 10, "a gain is a linear amplitude")
        gains = values["gain_re"].numbers + 1j * values["gain_im"].numbers

    total = float(np.sum(np.abs(gains) ** 2))
    if total < 1e-50:
        raise ValueError("every gain is zero, or next to it: give a path some power")
    if normalize:
        return gains / math.sqrt(total)
    total_db = 10 * math.log10(total)
    if abs(total_db) > _USUAL_POWER_DB:
        doubts.append(
            f"the powers add up to {total_db:+.1f} dB and are used as given, which moves the "
            f"received Eb/N0 by as much: {_NORMALIZE} to scale them to 0 dB"
        )
    return gains
