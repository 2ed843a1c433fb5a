"""One ZeroMQ message of GNU Radio's stream blocks: an optional tag header, then samples."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.frontends.gnuradio import pmt

#: Most stream tags in one message.
MAX_TAGS = 16384

#: The GNU Radio stream tags that carry a batch's tags "sample_rate", "air" and "discontinuity".
RATE_KEY, AIR_KEY, BREAK_KEY = "rx_rate", "afdm_air", "afdm_discontinuity"

_MAGIC, _VERSION = struct.pack("<H", 0x5FF0), 1
_HEADER = "<2sBQQ"


class Tag(NamedTuple):
    """A stream tag. `sample` is an absolute number in the sender's stream."""

    sample: int
    key: Any
    value: Any


class Message(NamedTuple):
    """Samples with their tags. `first` is the first sample's number, or None without a header."""

    first: int | None
    tags: Sequence[Tag]
    samples: Array


def encode(message: Message) -> bytes:
    parts = []
    if message.first is not None:
        parts.append(struct.pack(_HEADER, _MAGIC, _VERSION, message.first, len(message.tags)))
        for sample, key, value in message.tags:
            parts += [struct.pack("<Q", sample), *map(pmt.serialize, (key, value, "afdm"))]
    return b"".join([*parts, message.samples.astype(np.complex64, copy=False).tobytes()])


def decode(data: bytes, tags: bool) -> Message:
    """Read a message, or raise ValueError. `tags` says whether to expect a tag header."""
    if tags and data:
        if not data.startswith(_MAGIC):
            raise ValueError(
                "a message has no tag header, so the sender has pass_tags off: "
                "turn it on there, or use tags=0 here"
            )
        return _decode_tagged(data)
    if _is_tagged(data):
        raise ValueError(
            "a message starts with a tag header, so the sender has pass_tags on: "
            "turn it off there, or use tags=1 here"
        )
    return Message(None, (), _samples(data, 0))


def _is_tagged(data: bytes) -> bool:
    # A sample can begin with the magic number by chance, so the whole header must parse.
    if not data.startswith(_MAGIC):
        return False
    try:
        _decode_tagged(data)
    except ValueError:
        return False
    return True


def _decode_tagged(data: bytes) -> Message:
    reader = pmt.PmtReader(data)
    tags = []
    try:
        _, version, first, count = reader.unpack(_HEADER)
        if version != _VERSION:
            raise ValueError(f"it has version {version}, and only {_VERSION} is known")
        if count > MAX_TAGS:
            raise ValueError(f"it announces {count} tags, and the limit is {MAX_TAGS}")
        for _ in range(count):
            tags.append(Tag(reader.unpack("<Q")[0], reader.pmt(), reader.pmt()))
            reader.pmt()  # The block that made the tag.
    except ValueError as error:
        raise ValueError(f"cannot read a message's tag header: {error}") from None
    return Message(first, tags, _samples(data, reader.position))


def _samples(data: bytes, start: int) -> Array:
    if (len(data) - start) % 8:
        raise ValueError(
            f"a message holds {len(data) - start} bytes, which is not a whole number of samples: "
            "set the sender's type to complex"
        )
    return np.frombuffer(data, np.complex64, offset=start)
