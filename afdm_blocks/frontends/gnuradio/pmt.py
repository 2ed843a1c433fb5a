"""GNU Radio's serialized polymorphic types (PMTs), in which stream tags travel."""

import struct
from typing import Any

import numpy as np

#: Deepest nesting of one PMT. The cells of a list or dict count as one level.
MAX_DEPTH = 32
#: Most values that one reader decodes. A uniform vector counts as one, and is not copied.
MAX_VALUES = 100_000

_TRUE, _FALSE, _SYMBOL, _DOUBLE, _COMPLEX, _NIL = 0x00, 0x01, 0x02, 0x04, 0x05, 0x06
_PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 0x07, 0x08, 0x09, 0x0A, 0x0C
_CONSTANTS = {_TRUE: True, _FALSE: False, _NIL: None}
_NUMBERS = {0x03: ">i", _DOUBLE: ">d", 0x0B: ">Q", 0x0D: ">q"}
_ELEMENTS = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")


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


def serialize(value: bool | float | str) -> bytes:
    """A PMT of one of the types that the sink sends."""
    if isinstance(value, bool):
        return bytes([_TRUE if value else _FALSE])
    if not isinstance(value, str):
        return struct.pack(">Bd", _DOUBLE, value)
    text = value.encode()
    if len(text) > 0xFFFF:
        raise ValueError(f"a stream tag holds at most 65535 bytes of text, got {len(text)}")
    return struct.pack(">BH", _SYMBOL, len(text)) + text
