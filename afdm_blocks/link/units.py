"""Numbers as people type them: with a unit, as a fraction, or as 1e6 for a count."""

import re
from decimal import Decimal
from typing import Any

#: For each unit of a setting: what may follow a number, in lower case, and its size.
_UNITS: dict[str, dict[str, Any]] = {
    "Hz": {"hz": "1", "khz": "1e3", "mhz": "1e6", "ghz": "1e9", "thz": "1e12"},
    "s": {"s": "1", "ms": "1e-3", "us": "1e-6", "µs": "1e-6", "μs": "1e-6", "ns": "1e-9"},
    "km/h": {"km/h": "1", "kmh": "1", "kph": "1", "m/s": "3.6", "km/s": "3600", "mph": "1.609344"},
    "m": {"m": "1", "km": "1e3", "cm": "1e-2"},
    "m/s": {"m/s": "1", "km/s": "1e3", "km/h": Decimal(5) / 18, "mph": "0.44704"},
    "m²": {"m²": "1"},
    "dBm": {"dbm": "1"},
    "dBi": {"dbi": "1"},
    "degrees": {"degrees": "1", "deg": "1", "°": "1"},
    "dB": {"db": "1"},
    "ppm": {"ppm": "1", "ppb": "1e-3"},
    "samples": {"samples": "1", "sample": "1"},
    "frames": {"frames": "1", "frame": "1"},
    "QAM": {"qam": "1", "-qam": "1"},
}
_EXAMPLES = {
    "Hz": "30e3 or 30kHz",
    "s": "3e-7 or 300ns",
    "km/h": "120km/h or 33m/s",
    "QAM": "16 or qpsk; other constellations go by --constellation",
    "": "4, 1e6 or 5/512",
}
_TYPED = re.compile(r"(?P<number>.*?[\d.]|nan|[-+]?inf(?:inity)?)\s*(?P<unit>[^\d\s.][^\d\s]*)?")
_YES, _NO = ("true", "yes", "on", "1"), ("false", "no", "off", "0")


class Stated(float):
    """A number that came with its unit, so that no warning doubts the unit."""


def unit_of(text: str) -> str:
    """What follows the number, if anything."""
    match = _TYPED.fullmatch(text.strip().lower())
    return (match["unit"] or "") if match else ""


def exact(name: str, text: str, unit: str) -> Decimal:
    """The number in the setting's own `unit`.

    >>> [float(exact("x", *each)) for each in (("3.5 GHz", "Hz"), ("10m/s", "km/h"), ("5/8", ""))]
    [3500000000.0, 36.0, 0.625]
    """
    typed = text.strip().lower().replace("−", "-")
    if unit == "QAM" and typed == "qpsk":
        return Decimal(4)
    try:
        if match := _TYPED.fullmatch(typed):
            top, slash, bottom = match["number"].partition("/")
            number = Decimal(top) / Decimal(bottom) if slash else Decimal(top)
            return number * Decimal(_UNITS[unit][match["unit"]]) if match["unit"] else number
    except (ArithmeticError, KeyError):
        pass
    example = _EXAMPLES.get(unit, f"4 or 4{unit}")
    raise ValueError(f"{name} has {text!r:.40} where a number should be: write it like {example}")


def number(name: str, value: Any, kind: type, unit: str) -> Any:
    """`value` as a `kind`, if it is text or a count such as 1e6. The link checks the rest."""
    if kind is bool and isinstance(value, str):
        if value.strip().lower() not in _YES + _NO:
            raise ValueError(f"{name} is yes or no, got {value!r:.40}")
        return value.strip().lower() in _YES
    if isinstance(value, str):
        typed = exact(name, value, unit)
        if kind is float:
            return Stated(typed) if unit_of(value) else float(typed)
        if not typed.is_finite() or abs(typed.adjusted()) > 100 or typed != int(typed):
            raise ValueError(f"{name} takes whole numbers, got {value}")
        return int(typed)
    if kind is int and isinstance(value, float) and value.is_integer():
        return int(value)
    return float(value) if kind is float and isinstance(value, Decimal) else value
