"""Tells built-in parts from users', and gives each its label."""

import dataclasses
import inspect
import sys
import sysconfig
from functools import cached_property, partial
from pathlib import PurePath
from typing import Any, TypeVar

T = TypeVar("T")

_PACKAGE = __name__.partition(".")[0]
_STANDARD = sysconfig.get_path("stdlib")


class Adaptor:
    """Fits a user's `source`, such as a plain function, to the interface of a part."""

    source: Any


class overridable(cached_property[T]):
    """A property that is computed at each use, and that a user's subclass may still assign to."""

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return self if instance is None else self.func(instance)


def unwrapped(part: Any) -> Any:
    """The function, class or object that a user wrote."""
    while isinstance(part, Adaptor | partial):
        part = part.func if isinstance(part, partial) else part.source
    return part


def module_of(part: Any) -> str:
    """The name of the module that defines it, or its class."""
    named = inspect.isclass(part) or inspect.isroutine(part)
    return getattr(part if named else type(part), "__module__", None) or "builtins"


def in_package(module: str) -> bool:
    return module.partition(".")[0] == _PACKAGE


def is_built_in(part: Any) -> bool:
    return in_package(module_of(unwrapped(part)))


def per_frame_tags_of(part: Any) -> Any:
    """The `per_frame_tags` that hold for a block or an equalizer.

    What one of our classes declares does not hold for a user's subclass, nor for an object with a
    replaced method: their code may read a tag that ours does not.
    """
    kind = type(part)
    owner = next((each for each in (part, *kind.__mro__) if "per_frame_tags" in vars(each)), kind)
    is_ours = is_built_in(part) and not any(callable(getattr(kind, n, None)) for n in vars(part))
    if owner is not part and is_built_in(owner) and not is_ours:
        return False
    return part.per_frame_tags


def is_installed(file: str) -> bool:
    """Whether that source file came with Python or from a package manager."""
    folders = {"site-packages", "dist-packages"}
    standard = PurePath(file).is_relative_to(_STANDARD) or file.startswith("<frozen")
    return standard or not folders.isdisjoint(PurePath(file).parts)


def is_library(module: str) -> bool:
    """False for the scripts, notebooks and modules that a user may edit."""
    if module == "__main__" or module not in sys.modules:
        return False
    file = getattr(sys.modules[module], "__file__", None)
    if file is None:  # Built into Python, or a folder of modules.
        return all(map(is_installed, getattr(sys.modules[module], "__path__", ())))
    return in_package(module) or is_installed(file)


def name_of(part: Any) -> str:
    """The part's own name, with the parameters that were changed.

    >>> name_of(partial(round, ndigits=2))
    'round(ndigits=2)'
    """
    if isinstance(part, Adaptor):
        return name_of(part.source)
    changed = {}
    if isinstance(part, partial):
        changed = part.keywords
    elif dataclasses.is_dataclass(part) and not inspect.isclass(part) and not is_built_in(part):
        values = (
            (each, getattr(part, each.name)) for each in dataclasses.fields(part) if each.init
        )
        changed = {f.name: v for f, v in values if is_plain(v) and v != f.default}
    shown = [
        f"{key}={value}" for key, value in changed.items() if is_plain(value) and key != "name"
    ]
    return _stem(unwrapped(part)) + (f"({', '.join(shown)})" if shown else "")


def _stem(part: Any) -> str:
    # A subclass of a built-in part inherits a name that is not its own.
    own = {**vars(type(part)), **getattr(part, "__dict__", {})}
    name = getattr(part, "name", None) if is_built_in(part) else own.get("name")
    return name if isinstance(name, str) else getattr(part, "__name__", type(part).__name__)


def is_plain(value: Any) -> bool:
    """Whether a tag, a label and JSON can all hold it."""
    return isinstance(value, bool | int | float | str | None)


def shown(value: Any) -> str:
    """A setting's value as a user would type it, on one line."""
    if isinstance(value, list | tuple):
        return ",".join(map(shown, value))
    text = "none" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
    return "".join(each if each.isprintable() else "?" for each in text)
