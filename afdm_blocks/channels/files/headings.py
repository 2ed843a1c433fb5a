"""What the headings of a channel file mean."""

import math
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from afdm_blocks.channels.base import SECONDS
from afdm_blocks.channels.files.table_cells import Cell, listed

_DELAY_UNITS = {"": None, "samples": None, **SECONDS}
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

#: As in `Excess tap delay in ns` and `Relative power [dB]`.
_QUALIFIERS = re.compile(r"^(relative|rel|excess|average|avg|mean|tap|path|rician|ricean|rice)+")
_PROFILE_SYNONYMS = {"powers": "power", "gainsdb": "powerdb"}
#: The headings of a profile that count only where no other column gives the same quantity.
_SECOND_CHOICES = (
    (re.compile(r"normali[sz]ed(tap|path)?delays?|delays?normali[sz]ed"), "delay", "normalized"),
    (re.compile(r"averagepathgains"), "power", "db"),
    (re.compile(r"(doppler)?spectrum(type|shape)?|fading(distribution|type)?"), "fading", ""),
    (re.compile(r"doppler(category|type|model)"), "fading", ""),
)
_MATLAB = "pathdelays", "averagepathgains"


class Column(NamedTuple):
    """A column that holds a quantity: its heading, its unit, and that unit's size."""

    heading: Cell
    unit: str
    scale: float | None


class Form(ABC):
    """The columns of one kind of file.

    Attributes:
        units: For each quantity, its units and their size in seconds, hertz or radians. None is
            the grid's own unit: samples for a delay, subcarrier spacings for a Doppler shift.
        stems: A pattern for the start of a heading that is meant for a quantity, in any unit.
        examples: Whole headers, to show in error messages.
        required: How many columns it must have.
        header_threshold: A line with at least this many known headings is a header.
    """

    units: Mapping[str, Mapping[str, float | None]]
    stems: str
    examples: str
    required: int
    header_threshold: int

    def __init__(self) -> None:
        self._known = {
            (quantity + unit).replace("_", ""): (quantity, unit)
            for quantity, units in self.units.items()
            for unit in units
        }

    def is_known(self, heading: str) -> bool:
        """Whether this names a quantity in a unit that can be read."""
        second = self._second_choice(heading)
        return self._key(heading) in self._known or (second is not None and second[0] != "fading")

    def is_title(self, words: list[str]) -> bool:
        """Whether these space-separated words are a title and no header, even if some are known."""
        return False

    def identify(self, headings: list[Cell], cautions: list[str]) -> dict[str, Column]:
        """The columns by quantity. Unknown columns get a warning, unless they only label rows."""
        columns: dict[str, Column] = {}
        unknown = []
        for heading in sorted(headings, key=lambda each: bool(self._second_choice(each.text))):
            key, second = self._key(heading.text), self._second_choice(heading.text)
            if second and second[0] not in columns:
                columns[second[0]] = Column(heading, second[1], None)
            elif key in self._known:
                quantity, unit = self._known[key]
                if quantity in columns:
                    first = columns[quantity].heading.column
                    raise heading.error(f"column {first} already gives the {quantity}: keep one")
                columns[quantity] = Column(heading, unit, self.units[quantity][unit])
            elif not _LABELS.fullmatch(_key(heading.text)):
                if not second and (stem := re.match(self.stems, key)):
                    names = [
                        f"{quantity}_{unit}".rstrip("_")
                        for quantity, unit in self._known.values()
                        if quantity.startswith(stem[0])
                    ]
                    raise heading.error(f"unknown or missing unit: use {' or '.join(names)}")
                unknown.append(heading.text)
        for quantity in self._needed(columns):
            if quantity not in columns:
                zeros = quantity in ("doppler", "gain_im", "phase")
                mend = f"rename the unknown {listed(unknown)}, or add one" if unknown else "add one"
                raise ValueError(
                    f"row {headings[0].row}: there is no {quantity} column: {mend}"
                    f"{', of zeros if need be' if zeros else ''}, as in {self.examples}"
                )
        if unknown:
            cautions.append(
                f"these columns are ignored, and every row is a path: {listed(unknown)}"
            )
        return columns

    def _second_choice(self, heading: str) -> tuple[str, str] | None:
        """The quantity and unit, if this heading counts only where no other gives that quantity."""
        return None

    def _key(self, heading: str) -> str:
        return _key(heading)

    @abstractmethod
    def _needed(self, columns: dict[str, Column]) -> tuple[str, ...]:
        """The quantities that a file with these columns must have."""


class _Paths(Form):
    units = {
        "delay": _DELAY_UNITS,
        "doppler": {"": None, "subcarriers": None, "hz": 1, "khz": 1e3},
        "gain_re": {"": 1},
        "gain_im": {"": 1},
        "power": {"db": 1},
        "phase": {"deg": math.pi / 180, "rad": 1},
    }
    stems = "delay|doppler|gain|power|phase"
    examples = (
        "delay,doppler,gain_re,gain_im or delay_ns,doppler_hz,power_db,phase_deg; "
        "delay_ns,power_db alone is a profile that fades"
    )
    required, header_threshold = 4, 3

    def _needed(self, columns: dict[str, Column]) -> tuple[str, ...]:
        polar = [name for name in ("power", "phase") if name in columns]
        if polar and ("gain_re" in columns or "gain_im" in columns):
            raise columns[polar[0]].heading.error(
                "the gain is given in two forms: "
                "keep gain_re with gain_im, or power_db with phase_deg"
            )
        return ("delay", "doppler", *(("power", "phase") if polar else ("gain_re", "gain_im")))


class _Profile(Form):
    units = {
        "delay": _DELAY_UNITS,
        "power": {"db": 1, "dbm": 1, "": 1, "linear": 1},
        "k": {"db": 1, "linear": 1},
    }
    stems = "delay|power|k(?=$|lin)"
    examples = "delay_ns,power_db"
    required = header_threshold = 2

    def is_title(self, words: list[str]) -> bool:
        """A title, such as `Power delay profile`, has unknown words and no unit."""
        others = [w for w in words if not self.is_known(w) and not _LABELS.fullmatch(_key(w))]
        return bool(others) and all(word.isalpha() for word in words if self.is_known(word))

    def identify(self, headings: list[Cell], cautions: list[str]) -> dict[str, Column]:
        columns = super().identify(headings, cautions)
        delay, power = columns["delay"], columns["power"]
        # These two are the properties of MATLAB's channels, which are in seconds and dB.
        if (_key(delay.heading.text), _key(power.heading.text)) == _MATLAB:
            columns["delay"] = Column(delay.heading, "s", 1)
        return columns

    def _second_choice(self, heading: str) -> tuple[str, str] | None:
        key = _key(heading)
        return next((each[1:] for each in _SECOND_CHOICES if each[0].fullmatch(key)), None)

    def _key(self, heading: str) -> str:
        plain = re.sub(r"(?i)(?<=[\s_(\[])in[\s_(\[]|factor", "", heading)
        key = _QUALIFIERS.sub("", _key(plain))
        if key == "delays":
            return "delay" if "delays" in plain.casefold() else key
        key = re.sub("^(delay|power)s(?=[mnup]?s$|samples|db)", r"\1", key)
        return _PROFILE_SYNONYMS.get(key) or _SYNONYMS.get(key, key)

    def _needed(self, columns: dict[str, Column]) -> tuple[str, ...]:
        return "delay", "power"


PATHS, PROFILE = _Paths(), _Profile()


def is_of_a_path(heading: str) -> bool:
    """Whether it names a Doppler shift, a phase or a complex gain, which no profile has."""
    key = _key(heading)
    is_of_a_profile = any(pattern.fullmatch(key) for pattern, _, _ in _SECOND_CHOICES)
    return re.match("doppler|phase|gain(re|im)", key) is not None and not is_of_a_profile


def _key(heading: str) -> str:
    """The heading in normal form: `Delay (µs)` becomes `delayus`."""
    spelled = (
        unicodedata.normalize("NFKC", heading).casefold().replace("μ", "u").replace("°", "deg")
    )
    key = re.sub(r"""[\s_\-./()\[\]{}'"#,]""", "", spelled)
    # The plural is not `delay_s`.
    if key == "delays" and "delays" in spelled:
        return "delay"
    return _SYNONYMS.get(key, key.replace("dopplershift", "doppler"))
