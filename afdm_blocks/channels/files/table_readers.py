"""The two kinds of table: a row for each path, or the delay and mean power of each tap."""

import math
import os
import re
from pathlib import Path

import numpy as np

from afdm_blocks.channels.base import LONGEST_DELAY, ROUNDING, sample_rate
from afdm_blocks.channels.factory import reporting
from afdm_blocks.channels.files.array_formats import holds_arrays
from afdm_blocks.channels.files.column_values import (
    NORMALIZE,
    Values,
    directives,
    read_delays,
    read_values,
)
from afdm_blocks.channels.files.headings import PATHS, PROFILE, Column
from afdm_blocks.channels.files.table import find_table, holds_profile
from afdm_blocks.channels.files.table_cells import Cell, listed, read_numbers
from afdm_blocks.channels.files.text import read_lines
from afdm_blocks.channels.profile import LEAST_DB, MOST_DB, Profile
from afdm_blocks.channels.replay.model import seconds
from afdm_blocks.checks import Array
from afdm_blocks.display import counted, hertz
from afdm_blocks.dsp.propagation.paths import MAX_DOPPLER, MAX_GAIN, Paths

_AS_A_CHANNEL = "give it to channels.model, or as a link's channel"
# Past these, a value is read as given but with a warning.
_USUAL_POWER_DB = 10
_USUAL_DOPPLER = 16
_K_LINE = re.compile(
    r"(?:rice|rician|ricean)?[ _-]?k(?:[ _-]?factor)?[ _(\[]*(db|linear)?[)\]]?"
    r'[\s=:,;|"]+(\S+?)[\s,;|"]*(db|linear)?'
)


def read_paths(file: str | os.PathLike[str], *, n: int = 256, spacing: float = 15e3) -> Paths:
    """The paths of a channel file, in row order, at the sample rate n·spacing.

    The file is CSV of at most 1 MB and 1,024 paths, with these columns in any order:

    - `delay` in samples, or `delay_s`, `delay_ms`, `delay_us`, `delay_ns`, `delay_ps`;
    - `doppler`, Mao et al.'s ν in subcarrier spacings, or `doppler_hz`, `doppler_khz` with the
      physical sign, so that ν = −f/Δf;
    - `gain_re` and `gain_im`, or `power_db` and `phase_deg` or `phase_rad`.

    Gains and delays are used as given. A line `# afdm: normalize` in the file scales the powers
    to a sum of 1 and counts the delays from the earliest, as a ray tracer's export needs.

    Raises:
        ValueError: With the row and column of whatever cannot be read for certain.

    Warns:
        UserWarning: Of columns that are ignored, and of values that are probably not meant.
    """
    sample_rate(n, spacing)
    if not isinstance(file, str | os.PathLike):
        raise ValueError(f"a channel file is given by its path, got {file!r}")
    with reporting("channel file", os.fspath(file)) as cautions:
        if holds_arrays(Path(file)):
            raise ValueError(f"it holds impulse responses, and no fixed paths: {_AS_A_CHANNEL}")
        lines = read_lines(Path(file))
        if holds_profile(lines):
            raise ValueError(
                "there is no doppler column, so it is a profile that fades and has no fixed "
                f"paths: {_AS_A_CHANNEL}"
            )
        return paths_in(lines, n, spacing, cautions)


def paths_in(lines: list[str], n: int, spacing: float, cautions: list[str]) -> Paths:
    """The paths in the lines of a file."""
    return Paths(*path_columns(lines, sample_rate(n, spacing), spacing, cautions, LONGEST_DELAY))


def path_columns(
    lines: list[str], rate: float, spacing: float, cautions: list[str], longest: int
) -> tuple[Array, Array, Array]:
    """The gains, delays and Dopplers of those paths, with delays of up to `longest` samples."""
    normalize, others = directives(lines)
    if others:
        raise ValueError(
            f"row {min(others)}: only 'normalize' can follow '# afdm:' in a file of paths: "
            "reword it"
        )
    values = read_values(lines, PATHS, cautions)
    delays = read_delays(values["delay"], rate, normalize, cautions, longest)
    dopplers = _dopplers(values["doppler"], round(rate / spacing), spacing, cautions)
    return _gains(values, normalize, cautions), delays, dopplers


def _dopplers(values: Values, n: int, spacing: float, cautions: list[str]) -> Array:
    scale = values.column.scale
    spacings = 1.0 if scale is None else -scale / spacing
    limit = min(n / 2, MAX_DOPPLER) / abs(spacings)
    in_hertz = "a column of hertz is called doppler_hz"
    advice = in_hertz if scale is None else "check the unit"
    values.require(-limit, limit, f"a shift is at most half the sample rate; {advice}")
    dopplers: Array = values.numbers * spacings + 0.0
    largest = np.abs(dopplers).max()
    if not values.column.unit and largest > _USUAL_DOPPLER:
        cautions.append(f"the Doppler shift reaches {largest:g} subcarrier spacings: {in_hertz}")
    return dopplers


def _gains(values: dict[str, Values], normalize: bool, cautions: list[str]) -> Array:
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
        cautions.append(
            f"the powers add up to {total_db:+.1f} dB and are used as given, which moves the "
            f"received Eb/N0 by as much: {NORMALIZE} to scale them to 0 dB"
        )
    return gains


def read_profile(
    lines: list[str], rate: float, cautions: list[str], longest: int = LONGEST_DELAY
) -> Profile:
    """The profile in those lines, with its delays in samples at that rate.

    If it `is_normalized`, its delays are left in RMS delay spreads.
    """
    values = read_values(lines, PROFILE, cautions)
    normalize, k_lines = directives(lines)
    k_db: float | list[float | None] | None = None
    for row, text in k_lines.items():
        repeated = k_db is not None or "k" in values
        k_db = _k_line(row, text)
        if repeated:
            raise ValueError(f"row {row}: the K factor is given twice: keep one")

    delays = read_delays(values["delay"], rate, normalize, cautions, longest)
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
    if values["delay"].column.unit == "normalized":
        shares = 10 ** ((powers_db[taps] - powers_db.max()) / 10)
        spread = math.sqrt(np.cov(delays[taps], aweights=shares, ddof=0))
        if abs(spread - 1) > 0.05:
            cautions.append(
                f"the delays are multiplied by delay_spread, as in TR 38.901, but their own RMS "
                f"spread is {spread:.3g} and not 1: a column of samples is called delay"
            )
    return Profile(delays[taps], powers_db[taps], unit="samples", k_db=k_db)


def is_normalized(lines: list[str]) -> bool:
    """Whether the profile in those lines has its delays in RMS delay spreads."""
    return read_values(lines, PROFILE, [])["delay"].column.unit == "normalized"


def describe_table(lines: list[str]) -> str:
    """How the table is read, in one line: its rows, delays, largest Doppler and columns."""
    form = PROFILE if holds_profile(lines) else PATHS
    values = read_values(lines, form, [])
    delay = values["delay"]
    ends = np.array([delay.numbers.min(), delay.numbers.max()])
    ends -= ends[0] if directives(lines)[0] else 0
    if delay.column.scale:
        delays = " to ".join(map(seconds, ends * delay.column.scale))
    else:
        unit = "times the delay spread" if delay.column.unit == "normalized" else "samples"
        delays = f"{ends[0]:.4g} to {ends[1]:.4g} {unit}"
    if form is PROFILE:
        taps = np.isfinite(_decibels(values["power"], "power_db")).sum()
        unit = "dB" if values["power"].column.unit.startswith("db") else "linear units"
        text = f"{counted(taps, 'fading tap')} at {delays}, with powers in {unit}"
    else:
        largest, scale = np.abs(values["doppler"].numbers).max(), values["doppler"].column.scale
        doppler = hertz(largest * scale) if scale else f"{largest:.4g} subcarrier spacings"
        text = f"{counted(len(delay.cells), 'fixed path')} at {delays}, Doppler up to {doppler}"
    used = {each.column.heading for each in values.values()}
    others = [each.text for each in find_table(lines, form).headings if each not in used]
    others = [name for name in others if name]
    return f"{text}; not used: {listed(others)}" if others else text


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
