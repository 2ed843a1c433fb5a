"""GNU Radio's ZeroMQ message: any tags, as polymorphic types (PMTs), and then samples."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from afdm_blocks.checks import Array

#: Most stream tags in one message.
MAX_TAGS = 16384

#: The GNU Radio stream tags that carry a batch's tags "sample_rate", "air" and "discontinuity".
RATE_KEY, AIR_KEY, BREAK_KEY = "rx_rate", "afdm_air", "afdm_discontinuity"

_MAGIC, _VERSION = struct.pack("<H", 0x5FF0), 1
_HEADER = "<2sBQQ"
#: Deepest nesting of one PMT. The cells of a list or dict count as one level.
MAX_DEPTH = 32
#: Most values that one reader decodes. A uniform vector counts as one, and is not copied.
MAX_VALUES = 100_000

_TRUE, _FALSE, _SYMBOL, _DOUBLE, _COMPLEX, _NIL = 0x00, 0x01, 0x02, 0x04, 0x05, 0x06
_PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 0x07, 0x08, 0x09, 0x0A, 0x0C
_CONSTANTS = {_TRUE: True, _FALSE: False, _NIL: None}
_NUMBERS = {0x03: ">i", _DOUBLE: ">d", 0x0B: ">Q", 0x0D: ">q"}
_ELEMENTS = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")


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
            parts += [struct.pack("<Q", sample), *map(serialize_pmt, (key, value, "afdm"))]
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
    reader = PmtReader(data)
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


class PmtReader:
    """Reads fields and PMTs from a message in order. Bad or oversized input raises ValueError.

    >>> PmtReader(bytes.fromhex("0c 00000002 03 00000007 02 0002 6869")).pmt()
    (7, 'hi')
    """

    def __init__(self, message: bytes) -> None:
        self._message = memoryview(message)
        self._values = 0
        self.position = 0

    def unpack(self, layout: str) -> tuple[Any, ...]:
        """The next fields, in the notation of `struct`."""
        return struct.unpack(layout, self._take(struct.calcsize(layout)))

    def pmt(self, depth: int = 0) -> Any:
        """The next PMT. A pair becomes a tuple, and a chain of pairs that ends in nil a list."""
        self._values += 1
        if self._values > MAX_VALUES:
            raise ValueError(f"the tags hold more than {MAX_VALUES} values")
        if depth > MAX_DEPTH:
            raise ValueError(f"a PMT is nested more than {MAX_DEPTH} deep")
        (code,) = self.unpack("B")
        if code in _CONSTANTS:
            return _CONSTANTS[code]
        if code in _NUMBERS:
            return self.unpack(_NUMBERS[code])[0]
        if code == _COMPLEX:
            return complex(*self.unpack(">dd"))
        if code == _SYMBOL:
            return str(self._take(*self.unpack(">H")), "utf-8", "replace")
        if code in (_VECTOR, _TUPLE):
            items = [self.pmt(depth + 1) for _ in range(*self.unpack(">I"))]
            return items if code == _VECTOR else tuple(items)
        if code in (_PAIR, _DICT):
            return self._chain(code, depth + 1)
        if code == _UNIFORM:
            return self._uniform()
        raise ValueError(f"byte {self.position - 1} is {code:#04x}, which is no PMT type")

    def _chain(self, code: int, depth: int) -> Any:
        # A loop, since a long list or dict is a chain as deep as it is long.
        items = [self.pmt(depth)]
        while self._message[self.position : self.position + 1] == bytes([code]):
            self.position += 1
            items.append(self.pmt(depth))
        end = self.pmt(depth)
        return items if end is None else (*items, end)

    def _uniform(self) -> Any:
        element, count, padding = self.unpack(">BIB")
        if element >= len(_ELEMENTS):
            raise ValueError(f"{element:#04x} is no element type of a PMT vector")
        self._take(padding)
        dtype = np.dtype(">" + _ELEMENTS[element])
        return np.frombuffer(self._take(count * dtype.itemsize), dtype)

    def _take(self, size: int) -> memoryview:
        if size > len(self._message) - self.position:
            raise ValueError(f"the message ends within the {size} bytes from byte {self.position}")
        self.position += size
        return self._message[self.position - size : self.position]


def serialize_pmt(value: bool | float | str) -> bytes:
    """A PMT of one of the types that the sink sends."""
    if isinstance(value, bool):
        return bytes([_TRUE if value else _FALSE])
    if not isinstance(value, str):
        return struct.pack(">Bd", _DOUBLE, value)
    text = value.encode()
    if len(text) > 0xFFFF:
        raise ValueError(f"a stream tag holds at most 65535 bytes of text, got {len(text)}")
    return struct.pack(">BH", _SYMBOL, len(text)) + text
