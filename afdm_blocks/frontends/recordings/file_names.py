"""What a recording's name implies: its files, sample format, sample rate and centre frequency."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
META, DATA = ".sigmf-meta", ".sigmf-data"


@dataclass(frozen=True)
class RecordingFiles:
    """The files that make up a recording.

    Attributes:
        data: The samples, or the archive.
        meta: The metadata, or None if it is inside the archive.
        sigmf: False for a raw or WAV file, whose metadata file is optional.
    """

    data: Path
    meta: Path | None
    sigmf: bool = True

    @classmethod
    def named(cls, path: Path) -> "RecordingFiles":
        if path.suffix.lower() in (META, DATA):
            return cls(path.with_suffix(DATA), path.with_suffix(META))
        if path.name.lower().endswith(_ARCHIVES):
            return cls(path, None)
        return cls(path, Path(f"{path}{META}"), sigmf=False)


_EXTENSIONS = {
    "cf32_le": ".cf32 .fc32 .cfile .complex",
    "cf64_le": ".cf64 .fc64",
    "ci32_le": ".cs32 .sc32 .ci32",
    "ci16_le": ".cs16 .sc16 .ci16 .complex32s",
    "cu16_le": ".cu16 .complex32u",
    "ci8": ".cs8 .sc8 .ci8 .complex16s",
    "cu8": ".cu8 .uc8 .complex16u",
    "rf32_le": ".rf32",
    "ri16_le": ".rs16 .ri16",
}
_DATATYPES = {each: name for name, all_ in _EXTENSIONS.items() for each in all_.split()}
#: Real samples to most programs, but complex ones to SatDump.
_REAL_OR_COMPLEX = {".f32": "f32_le", ".f64": "f64_le", ".s16": "i16_le", ".s8": "i8", ".u8": "u8"}
#: Extensions that are used for several formats.
_GENERIC = ("", ".dat", ".data", ".iq", ".raw", ".bin", ".cap", ".samples", ".c8", ".c16")

_NUMBER = r"\d+(?:\.\d+)?"
_RATE = rf"(?<![\d.,])(?P<rate>{_NUMBER}[kmg]?)sps"
_FREQUENCY = rf"(?<![\d.,])(?P<frequency>{_NUMBER}[kmg]?)hz"
_PATTERNS = (
    r"_(?P<frequency>\d+)_(?P<rate>\d+)_fc\.",  # Gqrx
    rf"_(?P<frequency>{_NUMBER}m)_(?P<rate>{_NUMBER}k)[._]",  # rtl_433
    r"-f(?P<frequency>\d\.\d+e\+\d\d)-s(?P<rate>\d\.\d+e\+\d\d)-",  # osmocom_fft
    r"-(?P<frequency>\d+(?:_\d+)?[kmg]?)hz-(?P<rate>\d+(?:_\d+)?[kmg]?)sps",  # URH
    _RATE,  # SatDump
    _FREQUENCY,  # SatDump, SDR#, SDR++, HDSDR
)
#: A lower frequency in a name is more likely a bandwidth or a Doppler shift.
_LEAST_FREQUENCY = 1e5


class NameHints(NamedTuple):
    """What a file name states. A field is None if it does not."""

    datatype: str | None
    sample_rate: float | None
    frequency: float | None


def parse_name(path: Path) -> NameHints:
    """Parse the extension, and the naming conventions of well-known SDR recorders.

    >>> parse_name(Path("g001_433.92M_250k.cu8"))
    NameHints(datatype='cu8', sample_rate=250000.0, frequency=433920000.0)
    """
    name, suffix = path.name.lower(), path.suffix.lower()
    datatype = _DATATYPES.get(suffix)
    if name.endswith("_fc.raw"):
        datatype = "cf32_le"
    elif suffix in _REAL_OR_COMPLEX and re.search(r"_\d+sps_\d+hz\.", name):
        datatype = "c" + _REAL_OR_COMPLEX[suffix]
    found: dict[str, float] = {}
    for pattern in _PATTERNS:
        if match := re.search(pattern, name):
            found = {key: _number(text) for key, text in match.groupdict().items()} | found
    rate, frequency = found.get("rate", 0), found.get("frequency", 0)
    return NameHints(
        datatype,
        rate if 1 <= rate <= 1e12 else None,
        frequency if _LEAST_FREQUENCY <= frequency <= 1e12 else None,
    )


def check_extension(path: Path) -> None:
    """For a name that implies no format: refuse it, unless it has a generic extension like .iq."""
    suffix = path.suffix.lower()
    if suffix in _REAL_OR_COMPLEX:
        code = _REAL_OR_COMPLEX[suffix]
        raise ValueError(
            f"{suffix} may be real-valued or complex: add ?datatype=r{code} or ?datatype=c{code}"
        )
    if suffix not in _GENERIC or not path.name:
        raise ValueError(
            "it has no known extension: use .sigmf-meta, .sigmf, .wav, .cf32, .cs16, .cs8 or "
            ".cu8, or add the format, as in ?datatype=ci16_le"
        )


def _number(text: str) -> float:
    power = {"k": "e3", "m": "e6", "g": "e9"}
    return float(text[:-1].replace("_", ".") + power.get(text[-1], text[-1]))
