"""A part's own parameters, which go by keywords such as `equalizer__damping`."""

import dataclasses
import inspect
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from afdm_blocks.parts.guard import guarded

SEPARATOR = "__"


def parameters(source: Any) -> list[str]:
    """The fields of a dataclass's object, or the optional arguments of a function or a class.

    A mapping, as of places to blocks, has those of all that it holds.
    """
    if isinstance(source, Mapping | list | tuple):
        inner = source.values() if isinstance(source, Mapping) else source
        return list(dict.fromkeys(name for each in inner for name in parameters(each)))
    if dataclasses.is_dataclass(source) and not inspect.isclass(source):
        return [each.name for each in dataclasses.fields(source) if each.init]
    if not (inspect.isclass(source) or inspect.isroutine(source) or isinstance(source, partial)):
        return []
    try:
        arguments = inspect.signature(source).parameters.values()
    except ValueError:
        return []
    every = inspect.isclass(source)
    by_name = (
        each for each in arguments if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
    )
    return [
        each.name
        for each in by_name
        if every or each.default is not each.empty or each.kind is each.KEYWORD_ONLY
    ]


def configured(role: str, source: Any, values: Mapping[str, Any]) -> Any:
    """`source` with those of `values` that are its `parameters`."""
    if not (own := {name: values[name] for name in parameters(source) if name in values}):
        return source
    if isinstance(source, Mapping):
        return {key: configured(role, each, own) for key, each in source.items()}
    if isinstance(source, list | tuple):
        return [configured(role, each, own) for each in source]
    if dataclasses.is_dataclass(source) and not isinstance(source, type):
        with guarded(role, source):
            return dataclasses.replace(source, **own)
    return partial(source, **own)


def parsed(text: str) -> Any:
    """A parameter's value as it is typed.

    >>> [parsed(each) for each in ("3", "1e-2", "true", "none", "soft")]
    [3, 0.01, True, None, 'soft']
    """
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False, "none": None}.get(text.strip().lower(), text.strip())
