"""Finds a part from a built-in name, the address of a user's code, or the code itself."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Generic, Self, TypeVar

from afdm_blocks.parts.guard import guarded
from afdm_blocks.parts.loading import is_address, load
from afdm_blocks.parts.origin import is_built_in, name_of

T = TypeVar("T")


class Named(str):
    """The label of a user's part. In this process it also stands for that `part`."""

    part: Any

    def __new__(cls, label: str, part: Any) -> Self:
        self = super().__new__(cls, label)
        self.part = part
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is plain text, so that stored results never hold code."""
        return str, (str(self),)


def loaded(value: Any) -> Any:
    """The user's code that `value` stands for, or else `value`."""
    if isinstance(value, Named):
        return value.part
    return load(value) if is_address(value) else value


def instance(role: str, source: Any) -> Any:
    """`source`, or an object of it if it is a class."""
    if not inspect.isclass(source.func if isinstance(source, partial) else source):
        return source
    with guarded(role, source):
        return source()


class Catalog(Generic[T]):
    """The built-in parts of one role.

    Args:
        entries: By name, each part or its address.
        adapt: Fits what an entry or a user gives to the role's interface, or raises ValueError.
    """

    def __init__(self, role: str, entries: Mapping[str, Any], adapt: Callable[[Any], T]) -> None:
        self.role, self.names = role, tuple(entries)
        self._entries, self._adapt = dict(entries), adapt

    def source(self, value: Any) -> Any:
        """The function, class or object that `value` stands for."""
        if not isinstance(value := loaded(value), str):
            return value
        if (value := self.spelt(value)) not in self._entries:
            raise ValueError(
                f"{self.role} must be one of {', '.join(self.names)}, got {value!r}; "
                "give your own as FILE.py:NAME"
            )
        if isinstance(self._entries[value], str):
            self._entries[value] = load(self._entries[value])
        return self._entries[value]

    def spelt(self, text: str) -> str:
        """The built-in name that `text` spells in any case, with or without dashes; or `text`."""
        if text in self._entries or isinstance(text, Named):
            return text
        return next((name for name in self.names if _bare(name) == _bare(text)), text)

    def find(self, value: Any) -> T:
        """The part that `value` stands for."""
        return self._adapt(self.source(value))

    def label(self, value: Any) -> str:
        """What to call it. A user's part never passes for a built-in one."""
        if isinstance(value := loaded(value), str):
            return self.spelt(value)
        name = name_of(value)
        return f"{name} (own)" if name in self.names and not is_built_in(value) else name

    def known(self, name: Any, own: Iterable[Any] = ()) -> Any:
        """The one of `own` with that label, or else that built-in name.

        It loads no code, so `name` may come from the wire.
        """
        own = [each for each in own if each is not None]
        for each in own:
            if name is each or name == self.label(each):
                return each
        if not isinstance(name, str) or self.spelt(name) not in self.names:
            names = dict.fromkeys([*self.names, *map(self.label, own)])
            raise ValueError(
                f"{self.role} must be one of {', '.join(names)}, got {name!r:.60}; "
                "give your own to the link or the block when you make it"
            )
        return self.spelt(str(name))


def _bare(name: str) -> str:
    return name.lower().replace("-", "").replace("_", "").replace(" ", "")
