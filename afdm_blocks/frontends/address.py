"""Parses a front end's address, which selects its source or sink block and sets its options.

To add a front end, write its two blocks, list them in `open_source` and `open_sink`, and
recognize its address in `_split`. Their keyword arguments become the address's options.
"""

import inspect
import os
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar
from urllib.parse import unquote

from afdm_blocks.frontends.gnuradio.sink import ZmqSink
from afdm_blocks.frontends.gnuradio.source import ZmqSource
from afdm_blocks.frontends.pipe import PipeSink, PipeSource, is_pipe
from afdm_blocks.frontends.recordings.sink import RecordingSink
from afdm_blocks.frontends.recordings.source import RecordingSource
from afdm_blocks.frontends.soapy.sink import SoapySink
from afdm_blocks.frontends.soapy.source import SoapySource
from afdm_blocks.runtime import Block, Source

B = TypeVar("B", bound=Block)

_ALIASES = {"freq": "frequency", "rate": "sample_rate", "pass_tags": "tags"}
#: Options by type. Any other is a float.
_TEXTS = {"antenna", "datatype", "key", "pattern"}
_SWITCHES = {"bind", "burst_ends", "overwrite", "partial", "real", "reopen"}
_SWITCHES |= {"skip_malformed", "tags", "wav"}
_COUNTS = {"batch", "antennas", "channel", "samples", "tail"}
_TRUTH = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_MULTIPLIERS = {"k": "e3", "M": "e6", "G": "e9"}


def open_source(address: str | os.PathLike[str], **options: Any) -> Source:
    """The source of samples at `address`. Nothing is held open until the block starts.

    An option in the address wins over a keyword. A keyword that is None, or that only another
    front end has, is ignored, so that one call serves any address.

    >>> source = open_source("zmq+sub://127.0.0.1:5555?tags=1", idle=2.0, gain=30)
    >>> type(source).__name__, source.tags, source.idle
    ('ZmqSource', True, 2.0)
    """
    kinds: dict[str, Callable[..., Source]]
    kinds = {"zmq": ZmqSource, "soapy": SoapySource, "file": RecordingSource, "pipe": PipeSource}
    return _build(kinds, os.fspath(address), options)


def open_sink(address: str | os.PathLike[str], **options: Any) -> Block:
    """The sink for samples at `address`. Options work as in `open_source`."""
    kinds: dict[str, Callable[..., Block]]
    kinds = {"zmq": ZmqSink, "soapy": SoapySink, "file": RecordingSink, "pipe": PipeSink}
    return _build(kinds, os.fspath(address), options)


def _build(kinds: Mapping[str, Callable[..., B]], address: str, keywords: Mapping[str, Any]) -> B:
    kind, target, written = _split(address)
    if kind == "file" and is_pipe(target):
        kind = "pipe"
    accepted = _options_of(kinds[kind])
    if kind == "soapy":
        target = ",".join(f"{k}={v}" for k, v in written.items() if k not in accepted)
        written = {name: text for name, text in written.items() if name in accepted}
    known = {name for block in kinds.values() for name in _options_of(block)}
    for name in (written.keys() - accepted) | (keywords.keys() - known):
        raise ValueError(f"{address} has no option {name!r}: use {', '.join(sorted(accepted))}")
    given = {k: v for k, v in keywords.items() if k in accepted and v is not None}
    given |= {name: _value(name, text) for name, text in written.items()}
    return kinds[kind](target, **given)


def _options_of(block: Callable[..., Block]) -> set[str]:
    return set(list(inspect.signature(block).parameters)[1:])


def _split(address: str) -> tuple[str, str, dict[str, str]]:
    """The kind of front end, what it should open, and the options written in the address."""
    if address.startswith("soapy:"):
        return "soapy", "", _pairs(address.removeprefix("soapy:").removeprefix("//"), ",")
    target, _, query = address.partition("?")
    if "://" not in target and ("=" not in query or os.path.lexists(address)):
        return "file", address, {}
    written = {name: unquote(text) for name, text in _pairs(query, "&").items()}
    scheme, found, place = target.partition("://")
    if not found or scheme == "file":
        return "file", place or target, written
    if scheme in ("tcp", "ipc"):
        return "zmq", target, written
    if match := re.fullmatch(r"zmq\+(\w+)(?:\+(tcp|ipc))?", scheme):
        return "zmq", f"{match[2] or 'tcp'}://{place}", written | {"pattern": match[1]}
    raise ValueError(
        f"{address} is not an address: use a file name, -, tcp://HOST:PORT, ipc://PATH, "
        "zmq+PATTERN://HOST:PORT or soapy:driver=NAME"
    )


def _pairs(text: str, separator: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in filter(str.strip, text.split(separator)):
        name, found, value = (part.strip() for part in item.partition("="))
        name = _ALIASES.get(name, name)
        if not (found and name):
            raise ValueError(f"cannot read {item!r} in the address: write NAME=VALUE")
        if name in pairs:
            raise ValueError(f"the address gives {name} twice: keep one")
        pairs[name] = value
    return pairs


def _value(name: str, text: str) -> str | bool | float:
    if name in _TEXTS:
        return text
    if name in _SWITCHES:
        if text.lower() not in _TRUTH:
            raise ValueError(f"{name} must be 1 or 0, got {text!r}")
        return _TRUTH[text.lower()]
    try:
        number = float(text[:-1] + _MULTIPLIERS.get(text[-1:], text[-1:]))
    except ValueError:
        raise ValueError(f"{name} must be a number such as 20, 2e6 or 2M, got {text!r}") from None
    return int(number) if name in _COUNTS and number.is_integer() else number
