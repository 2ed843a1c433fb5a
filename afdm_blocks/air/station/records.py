"""What a station puts in its codewords and in its header's `acknowledgement` field.

The packets of one direction form one stream of bytes, and the records refer to offsets in it. So
what was lost at one MCS can be sent again at another. On the air, offsets are mod 2³².
"""

import struct
from collections.abc import Iterable
from typing import NamedTuple, Self, TypeAlias

#: The most gaps in an `Ack`. With a `Floor`, it then just fits in the shortest codeword.
MAX_GAPS = 10
MAX_C1_INDEX = 31
OFFSETS, SEQUENCES = 2**32, 2**16

_PADDING, _SEGMENT, _ACK, _FLOOR = range(4)
_HEADS = {
    _SEGMENT: struct.Struct(">BIH"),
    _ACK: struct.Struct(">BHIB"),
    _FLOOR: struct.Struct(">BI"),
}
_RANGE = struct.Struct(">II")
SEGMENT_HEAD = _HEADS[_SEGMENT].size


class Segment(NamedTuple):
    """The stream's bytes from `offset` on."""

    offset: int
    data: bytes


class Ack(NamedTuple):
    """After the burst numbered `burst`, all before `offset` is in, and the `gaps` are missing."""

    burst: int
    offset: int
    gaps: tuple[tuple[int, int], ...] = ()


class Floor(NamedTuple):
    """Nothing before `offset`, where a packet begins, will be sent again. It asks for an `Ack`."""

    offset: int


Record: TypeAlias = Segment | Ack | Floor


class Feedback(NamedTuple):
    """The header's 27 bits for the other end. They arrive even if no codeword does.

    Attributes:
        session: The `stream` of the station that this one hears, or 0 if it hears none.
        is_busy: Its receiver has no time to spare, and asks for fewer and longer bursts.
        cqi: The channel quality indicator: the number of the MCS that suits that station best.
        c1_index: FCDA's choice for that station, up to `MAX_C1_INDEX`, or 0 for none.
    """

    session: int = 0
    is_busy: bool = False
    cqi: int = 0
    c1_index: int = 0

    def pack(self) -> int:
        return self.session << 11 | self.is_busy << 10 | self.cqi << 5 | self.c1_index

    @classmethod
    def unpack(cls, field: int) -> Self:
        return cls(field >> 11, bool(field >> 10 & 1), field >> 5 & 31, field & 31)


def pack(records: Iterable[Record]) -> bytes:
    """The records, one after the other. Zeros may follow them.

    >>> unpack(pack([Floor(2**32 + 5), Segment(7, b"hi")]) + bytes(3))
    [Floor(offset=5), Segment(offset=7, data=b'hi')]
    """
    return b"".join(map(_packed, records))


def _packed(record: Record) -> bytes:
    offset = record.offset % OFFSETS
    if isinstance(record, Segment):
        return _HEADS[_SEGMENT].pack(_SEGMENT, offset, len(record.data)) + record.data
    if isinstance(record, Floor):
        return _HEADS[_FLOOR].pack(_FLOOR, offset)
    head = _HEADS[_ACK].pack(_ACK, record.burst % SEQUENCES, offset, len(record.gaps))
    return head + b"".join(_RANGE.pack(a % OFFSETS, b % OFFSETS) for a, b in record.gaps)


def unpack(data: bytes) -> list[Record]:
    """The records of a codeword. Raises ValueError if it holds anything else."""
    records: list[Record] = []
    place = 0
    while place < len(data) and (kind := data[place]) != _PADDING:
        if kind not in _HEADS or (start := place + _HEADS[kind].size) > len(data):
            raise ValueError(f"a record of type {kind} is unknown or cut short")
        _, *fields = _HEADS[kind].unpack_from(data, place)
        place = start + fields[-1] * {_SEGMENT: 1, _ACK: _RANGE.size, _FLOOR: 0}[kind]
        if place > len(data):
            raise ValueError("a record is longer than its codeword")
        if kind == _SEGMENT:
            records.append(Segment(fields[0], data[start:place]))
        elif kind == _ACK:
            records.append(Ack(fields[0], fields[1], tuple(_RANGE.iter_unpack(data[start:place]))))
        else:
            records.append(Floor(*fields))
    return records


def unwrapped(number: int, near: int, modulus: int = OFFSETS) -> int:
    """The value of `number`, which is known mod `modulus`, that is closest to `near`.

    >>> unwrapped(2, 65534, SEQUENCES)
    65538
    """
    return near + (number - near + modulus // 2) % modulus - modulus // 2
