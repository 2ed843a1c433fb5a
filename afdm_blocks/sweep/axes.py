"""The values that a sweep gives each setting, from text or from Python."""

import numbers
import os
from collections.abc import Iterable, Mapping
from dataclasses import Field, fields
from decimal import Decimal
from itertools import islice
from typing import Any, TypeAlias

from afdm_blocks import channels
from afdm_blocks.checks import real
from afdm_blocks.link import Settings

MAX_POINTS = 2000
#: Frames a draw. It fills the solver's lanes twice, and is one group of random numbers.
HOLD = 32
#: The axis of a sweep that is given no other.
DEFAULT_EBN0 = "0:2:20"

#: The settings that can be axes. The sweep decides `frames`, and `batch` changes no result.
FIELDS = {each.name: each for each in fields(Settings) if each.name not in ("frames", "batch")}

Axes: TypeAlias = dict[str, tuple[Any, ...]]


def read_axes(given: Mapping[str, Any]) -> Axes:
    """The distinct values of every setting, in the order given. Most have only their default.

    >>> read_axes({"ebn0": "-1:0.5:0,3"})["ebn0"]
    (-1.0, -0.5, 0.0, 3.0)
    """
    for name in given:
        if name not in FIELDS:
            raise ValueError(f"a sweep has no setting {name!r}, only {', '.join(FIELDS)}")
    axes = {name: _values(each, given.get(name, each.default)) for name, each in FIELDS.items()}
    if "ebn0" not in given and all(len(values) == 1 for values in axes.values()):
        axes["ebn0"] = _values(FIELDS["ebn0"], DEFAULT_EBN0)
    return axes


def is_file(channel: str) -> bool:
    """Whether a value of the `channel` axis stands for a file."""
    return channel not in channels.NAMES


def _values(setting: Field[Any], given: Any) -> tuple[Any, ...]:
    if isinstance(given, str):
        items = _split(setting, given)
    elif isinstance(given, Iterable):
        items = list(islice(given, MAX_POINTS + 1))
        if setting.metadata["type"] is tuple and items and isinstance(items[0], numbers.Number):
            items = [items]
    else:
        items = [given]
    if not 1 <= len(items) <= MAX_POINTS:
        raise ValueError(f"{setting.name} needs from 1 to {MAX_POINTS} values")
    return tuple(dict.fromkeys(_plain(setting, item) for item in items))


def _split(setting: Field[Any], text: str) -> list[Any]:
    kind = setting.metadata["type"]
    if setting.name == "channel" and os.path.isfile(text):  # noqa: PTH113 - this never raises
        return [text]
    items: list[Any] = []
    for part in map(str.strip, text.split("/" if kind is tuple else ",")):
        if part.lower() == "none" and setting.default is None:
            items.append(None)
        elif kind is tuple:
            items.append([_number(setting.name, each) for each in part.split(",")])
        elif kind in (int, float):
            items += _range(setting.name, part)
        else:
            items.append(part)
    return items


def _number(name: str, text: str) -> Decimal:
    try:
        number = Decimal(text.replace("−", "-"))
    except ArithmeticError:
        number = Decimal("nan")
    if not number.is_finite() or abs(number.adjusted()) > 100:
        raise ValueError(
            f"{name} has {text!r} where a number should be: write it like 4, 4,8,12 or 0:2:20"
        )
    return number


def _range(name: str, text: str) -> list[Decimal]:
    """In decimal arithmetic, so that 0:0.1:1 holds exactly what 0.3 and 1 would give."""
    parts = [_number(name, part) for part in text.split(":")]
    if len(parts) == 1:
        return parts
    if len(parts) != 3:
        raise ValueError(f"{name} has the range {text!r}: write START:STEP:STOP, such as 0:2:20")
    start, step, stop = parts
    if not step or (stop - start) / step < 0:
        raise ValueError(f"{name} {text} never reaches its stop: write START:STEP:STOP")
    count = int((stop - start) / step) + 1
    if count > MAX_POINTS:
        raise ValueError(f"{name} {text} has over {MAX_POINTS} values: take a longer step")
    return [start + number * step for number in range(count)]


def _plain(setting: Field[Any], value: Any) -> Any:
    """One spelling of each value, in a type that JSON has."""
    name, kind = setting.name, setting.metadata["type"]
    if value is None and setting.default is None:
        return None
    if kind is float:
        return real(name, float(value) if isinstance(value, Decimal) else value) + 0.0
    if kind is int:
        return _whole(name, value)
    if kind is tuple and isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(_whole(name, each) for each in value)
    if name == "channel" and isinstance(value, os.PathLike):
        path = os.fspath(value)
        return path if is_file(path.lower()) else f"./{path}"
    if not isinstance(value, kind):
        raise ValueError(f"{name} cannot be {value!r:.60} in a sweep")
    return value.lower() if name == "channel" and not is_file(value.lower()) else value


def _whole(name: str, value: Any) -> int:
    number = isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)
    if not number or not -(2**64) < value < 2**64 or value != int(value):
        raise ValueError(f"{name} takes whole numbers, got {value}")
    return int(value)
