"""What the headings of a channel file mean."""

import math
import re
from typing import NamedTuple

from afdm_blocks.channels.files.cells import Cell

#: For each quantity, its units and their size in seconds, hertz or radians.
#: None is the grid's own unit: samples for a delay, subcarrier spacings for a Doppler shift.
_UNITS: dict[str, dict[str, float | None]] = {
    "delay": {"": None, "samples": None, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12},
    "doppler": {"": None, "subcarriers": None, "hz": 1, "khz": 1e3},
    "gain_re": {"": 1},
    "gain_im": {"": 1},
    "power": {"db": 1},
    "phase": {"deg": math.pi / 180, "rad": 1},
}
_KNOWN = {
    (quantity + unit).replace("_", ""): (quantity, unit)
    for quantity, units in _UNITS.items()
    for unit in units
}
_SYNONYMS = {
    "dopplers": "doppler",
    "gainreal": "gainre",
    "gainimag": "gainim",
    "gaindb": "powerdb",
    "delaysec": "delays",
    "delayseconds": "delays",
    "phasedegrees": "phasedeg",
    "phaseradians": "phaserad",
}
_LABELS = re.compile(r"(path|tap|ray)?(id|no|number|index)?|name|label|notes?|comments?|unnamed0")

EXAMPLES = "delay,doppler,gain_re,gain_im or delay_ns,doppler_hz,power_db,phase_deg"


class Column(NamedTuple):
    """A column that holds a quantity: its heading, its unit, and that unit's size."""

    heading: Cell
    unit: str
    scale: float | None


def is_known(heading: str) -> bool:
    """Whether this names a quantity in a unit that can be read."""
    return _key(heading) in _KNOWN


def identify(headings: list[Cell]) -> tuple[dict[str, Column], list[Cell]]:
    """The columns by quantity, and the headings that mean nothing here, labels apart."""
    columns: dict[str, Column] = {}
    unknown = []
    for heading in headings:
        key = _key(heading.text)
        if key in _KNOWN:
            quantity, unit = _KNOWN[key]
            if quantity in columns:
                first = columns[quantity].heading.column
                raise heading.error(f"column {first} already gives the {quantity}: keep one")
            columns[quantity] = Column(heading, unit, _UNITS[quantity][unit])
        elif not _LABELS.fullmatch(key):
            _refuse_unknown_unit(heading, key)
            unknown.append(heading)
    _check_complete(columns, headings[0].row)
    return columns, unknown


def _key(heading: str) -> str:
    """`Delay (µs)` as `delayus`."""
    spelled = heading.casefold().replace("μ", "u").replace("°", "deg")
    key = re.sub(r"""[\s_\-./()\[\]{}'"#,]""", "", spelled)
    # The plural is not `delay_s`.
    if key == "delays" and "delays" in spelled:
        return "delay"
    return _SYNONYMS.get(key, key.replace("dopplershift", "doppler"))


def _refuse_unknown_unit(heading: Cell, key: str) -> None:
    for stem in ("delay", "doppler", "gain", "power", "phase"):
        if key.startswith(stem):
            names = [
                f"{quantity}_{unit}".rstrip("_")
                for quantity, unit in _KNOWN.values()
                if quantity.startswith(stem)
            ]
            raise heading.error(f"unknown or missing unit: use {' or '.join(names)}")


def _check_complete(columns: dict[str, Column], row: int) -> None:
    polar = [name for name in ("power", "phase") if name in columns]
    if polar and ("gain_re" in columns or "gain_im" in columns):
        raise columns[polar[0]].heading.error(
            "the gain is given in two forms: keep gain_re with gain_im, or power_db with phase_deg"
        )
    gain = ("power", "phase") if polar else ("gain_re", "gain_im")
    for quantity in ("delay", "doppler", *gain):
        if quantity not in columns:
            zeros = ", of zeros if need be" if quantity in ("doppler", "gain_im", "phase") else ""
            raise ValueError(
                f"row {row}: there is no {quantity} column: add one{zeros}, as in {EXAMPLES}"
            )
