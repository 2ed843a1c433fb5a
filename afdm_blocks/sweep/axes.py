"""The values that a sweep gives each setting, from text or from Python."""

import inspect
import itertools
import numbers
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np

from afdm_blocks import channels
from afdm_blocks.checks import choice, real
from afdm_blocks.display import counted
from afdm_blocks.link import units
from afdm_blocks.link.emulated.settings import no_parameter, unaliased
from afdm_blocks.parts.catalog import Named
from afdm_blocks.parts.loading import is_address
from afdm_blocks.parts.origin import is_plain, shown
from afdm_blocks.parts.parameters import SEPARATOR, parameters, parsed
from afdm_blocks.radar.settings import (
    CATALOGS,
    DEFAULTS,
    OWN,
    SPECS,
    is_radar,
    part_source,
    read,
)

MAX_POINTS = 2000
#: Frames per realization. They fill the solver's SIMD lanes twice, and share a random generator.
HOLD = 32
#: The same under importance sampling, where a deep fade shows its errors in a few frames.
DEEP_HOLD = 4
#: The axis of a sweep that is given no other.
DEFAULT_EBN0 = "0:2:20"

#: The settings that can be axes. The sweep decides `frames`, and `batch` changes no result.
FIELDS = {name: DEFAULTS[name] for name in SPECS if name not in ("frames", "batch", *OWN)}
#: Those of a sweep of a radar, which any of a radar's own settings asks for. Its SNR comes first.
RADAR_FIELDS = {"target_snr": None, **FIELDS, **OWN}

#: By setting or parameter. A user's part stands as its `Named` label.
Axes: TypeAlias = dict[str, tuple[Any, ...]]


def read_axes(given: Mapping[str, Any]) -> Axes:
    """The distinct values of every setting, in the order given. Most have only their default.

    >>> read_axes({"ebn0": "-1:0.5:0,3"})["ebn0"]
    (-1.0, -0.5, 0.0, 3.0)
    """
    given = unaliased(given)
    fields = RADAR_FIELDS if is_radar(given) else FIELDS
    axes = {name: _values(name, given.get(name, default)) for name, default in fields.items()}
    for name in given:
        if SEPARATOR in name:
            axes[name] = _parameter_values(name, given[name], axes)
        elif name not in fields:
            raise ValueError(_no_setting(name, axes))
    is_single = all(len(values) == 1 for values in axes.values())
    if is_single and not given.keys() & {"ebn0", "esn0"} and not is_radar(given):
        axes["ebn0"] = _values("ebn0", DEFAULT_EBN0)
    if level(axes) == "esn0" and (None in axes["esn0"] or len(axes["ebn0"]) > 1):
        raise ValueError("give the noise by ebn0 or by esn0, not by both")
    return axes


def level(axes: Mapping[str, Sequence[Any]]) -> str:
    """The setting that gives the noise level: "ebn0", "esn0", or a radar's "target_snr"."""
    if is_radar(axes):
        return "target_snr"
    return "ebn0" if list(axes.get("esn0", [None])) == [None] else "esn0"


def has_parameter(key: str, value: Any) -> bool:
    """Whether the part that is this `value` of its setting has the parameter `key`."""
    role, _, name = key.partition(SEPARATOR)
    return name in parameters(part_source(role, value))


def is_same(name: str, held: Any, given: Any) -> bool:
    """Whether a point's value is the one that `given` spells. It loads no code."""
    if name in CATALOGS and _is_own(given):
        if isinstance(given, str):
            return bool(held in (given, given.rpartition(":")[2]))
        if isinstance(held, Named) and name not in ("blocks", "constellation"):
            return held.part is given or (inspect.ismethod(given) and held.part == given)
        return bool(held == CATALOGS[name].label(given))
    if name in RADAR_FIELDS and not isinstance(held, Named):
        with suppress(ValueError):
            (given,) = _values(name, given)
    return bool(held == (list(given) if isinstance(given, tuple) else given))


def _no_setting(name: str, axes: Axes) -> str:
    for key in (f"{role}{SEPARATOR}{name}" for role in CATALOGS):
        own = (
            each for each in axes.get(key.partition(SEPARATOR)[0], ()) if isinstance(each, Named)
        )
        if any(has_parameter(key, each) for each in own):
            return f"a sweep has no setting {name!r}: for that parameter of your part, write {key}"
    return f"a sweep has no setting {name!r}, only {', '.join([*FIELDS, *OWN])}"


def _values(name: str, given: Any) -> tuple[Any, ...]:
    items = (
        _split(name, given)
        if isinstance(given, str) and not isinstance(given, Named)
        else _listed(name, given)
    )
    values: list[Any] = []
    for item in _counted(name, items):
        if name == "correlation" and isinstance(item, numbers.Real):
            values.append(shown(float(item)))
        elif name in CATALOGS and _is_own(item):
            values.append(_labelled(name, item, values))
        else:
            values.append(_plain(name, item))
    return tuple(dict.fromkeys(values))


def _listed(name: str, given: Any) -> list[Any]:
    if isinstance(given, str | Mapping) or callable(given) or not isinstance(given, Iterable):
        return [given]
    items = list(itertools.islice(given, MAX_POINTS + 1))
    is_a_list_itself = name == "constellation" or (name in SPECS and SPECS[name].kind is tuple)
    return [items] if is_a_list_itself and items and isinstance(items[0], numbers.Number) else items


def _counted(name: str, items: list[Any]) -> list[Any]:
    if not 1 <= len(items) <= MAX_POINTS:
        raise ValueError(f"{name} needs from 1 to {MAX_POINTS} values")
    return items


def _is_own(value: Any) -> bool:
    if isinstance(value, Named) or is_address(value):
        return True
    return not (is_plain(value) or isinstance(value, os.PathLike))


def _labelled(role: str, given: Any, others: list[Any]) -> Named:
    """With a label that no other part on the axis has."""
    source = CATALOGS[role].source(given)
    if same := [each for each in others if isinstance(each, Named) and each.part is source]:
        return same[0]
    stem = CATALOGS[role].label(source)
    if is_address(given) and isinstance(source, list | tuple | np.ndarray):
        stem = CATALOGS[role].label(SimpleNamespace(name=given.rpartition(":")[2]))
    labels = itertools.chain([stem], (f"{stem} {number}" for number in itertools.count(2)))
    return Named(next(each for each in labels if each not in others), source)


def _parameter_values(key: str, given: Any, axes: Axes) -> tuple[Any, ...]:
    role = key.partition(SEPARATOR)[0]
    sources = [part_source(role, each) for each in axes.get(role, [None])]
    if not any(has_parameter(key, each) for each in sources):
        raise ValueError(no_parameter(key, sources))
    items: list[Any] = []
    for item in given.split(",") if isinstance(given, str) else _listed(key, given):
        if isinstance(given, str) and item.count(":") == 2:
            kind = int if all(isinstance(parsed(each), int) for each in item.split(":")) else float
            items += map(kind, _range(key, item, ""))
        else:
            items.append(parsed(item) if isinstance(given, str) else item)
    values = [each.item() if isinstance(each, np.generic) else each for each in items]
    for each in _counted(key, values):
        if not is_plain(real(key, each) if isinstance(each, float) else each):
            raise ValueError(
                f"{key} takes numbers or text, got {each!r:.40}: "
                "for other values, list the part once with each, by functools.partial"
            )
    return tuple(dict.fromkeys(values))


def _split(name: str, text: str) -> list[Any]:
    kind = SPECS[name].kind
    if name in CATALOGS and os.path.isfile(text):  # noqa: PTH113 - this never raises
        return [text]
    items: list[Any] = []
    for part in map(str.strip, text.split("/" if kind is tuple else ",")):
        if part.lower() == "none" and DEFAULTS[name] is None:
            items.append(None)
        elif kind is tuple:
            items.append([_number(name, each, "") for each in part.split(",")])
        elif kind in (int, float):
            items += _range(name, part, SPECS[name].unit)
        else:
            items.append(part)
    return items


def _number(name: str, text: str, unit: str) -> Decimal:
    number = units.exact(name, text, unit)
    if not number.is_finite() or abs(number.adjusted()) > 100:
        raise ValueError(
            f"{name} has {text!r} where a number should be: write it like 4, 4,8,12 or 0:2:20"
        )
    return number


def _range(name: str, text: str, unit: str) -> list[Any]:
    """In decimal arithmetic, so that 0:0.1:1 holds exactly what 0.3 and 1 would give.

    A unit at the end is that of the whole range.
    """
    texts = text.split(":")
    stated = units.unit_of(texts[-1])
    parts = [_number(name, each if units.unit_of(each) else each + stated, unit) for each in texts]
    values = parts if len(parts) == 1 else _steps(name, text, parts)
    return [units.Stated(each) for each in values] if stated else values


def _steps(name: str, text: str, parts: list[Decimal]) -> list[Decimal]:
    if len(parts) != 3:
        raise ValueError(f"{name} has the range {text!r}: write START:STEP:STOP, such as 0:2:20")
    start, step, stop = parts
    if not step or (stop - start) / step < 0:
        raise ValueError(f"{name} {text} never reaches its stop: write START:STEP:STOP")
    count = int((stop - start) / step) + 1
    if count > MAX_POINTS:
        raise ValueError(f"{name} {text} has over {MAX_POINTS} values: take a longer step")
    last = start + (count - 1) * step
    if last != stop and (count == 1 or (step > stop > 0 and not (step - start) % stop)):
        first, second, third = text.split(":")
        warnings.warn(
            f"{name} {text} gives only {counted(count, 'value')}, "
            "since the order is START:STEP:STOP: "
            f"did you mean {first}:{third}:{second}?",
            stacklevel=2,
        )
    return [start + number * step for number in range(count)]


def _plain(name: str, value: Any) -> Any:
    """One spelling of each value, in a type that JSON has."""
    kind = SPECS[name].kind
    if value is None and DEFAULTS[name] is None:
        return None
    value = read(name, value)
    if kind is float:
        checked = real(name, value) + 0.0
        return units.Stated(checked) if isinstance(value, units.Stated) else checked
    if kind is bool:
        return bool(choice(name, value, (False, True)))
    if kind is int:
        return _whole(name, value)
    if kind is tuple and isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(_whole(name, each) for each in value)
    if name == "channel" and isinstance(value, os.PathLike):
        path = os.fspath(value)
        return f"./{path}" if path.lower() in channels.NAMES else path
    if kind is not str or not isinstance(value, str):
        raise ValueError(f"{name} cannot be {value!r:.60} in a sweep")
    return value


def _whole(name: str, value: Any) -> int:
    number = isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)
    if not number or not -(2**64) < value < 2**64 or value != int(value):
        raise ValueError(f"{name} takes whole numbers, got {value}")
    return int(value)
