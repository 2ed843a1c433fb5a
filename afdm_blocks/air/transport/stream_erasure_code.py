"""The erasure code of a stream: each generation of segments is followed by its repair packets."""

import math
import struct
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from afdm_blocks.air.transport.packets import SPARE_BURSTS
from afdm_blocks.checks import Array
from afdm_blocks.dsp.codes.erasure import rebuild

#: The most segments in a generation.
MAX_PIECES = 4096
#: The generation, the row, and in a repair packet the generation's segments.
_HEAD = struct.Struct(">HHH")


class ErasureEncoder:
    """Makes packets of segments as they come, and repair packets when their generation closes.

    Args:
        repair: Repair packets for each segment.
        multiple: Their number is rounded up to a multiple of this.

    >>> protector, mender = ErasureEncoder(repair=0.5, multiple=1), ErasureDecoder()
    >>> packets = protector.packets([b"af", b"dm"]) + protector.close()
    >>> [piece for packet in packets[1:] for piece in mender.take(packet)]
    [b'af', b'dm']
    """

    def __init__(self, repair: float, multiple: int) -> None:
        self._repair, self._multiple = repair, multiple
        self._generation = self._longest = 0
        self.pieces: list[bytes] = []

    def packets(self, pieces: Sequence[bytes]) -> list[bytes]:
        """Those of one burst."""
        rows = enumerate(pieces, len(self.pieces))
        self.pieces += pieces
        self._longest = max(self._longest, len(pieces))
        return [_HEAD.pack(self._generation, row, 0) + piece for row, piece in rows]

    def close(self, repaired: bool = True) -> list[bytes]:
        """Begin another generation, and give the repair packets of this one."""
        count, packets = len(self.pieces), []
        if repaired and self._repair and count:
            wanted = max(self._repair * count, SPARE_BURSTS * self._longest)
            rows = range(count, count + math.ceil(wanted / self._multiple) * self._multiple)
            repairs = zip(rows, rebuild(range(count), _stacked(self.pieces), rows), strict=True)
            packets = [_HEAD.pack(self._generation, r, count) + p.tobytes() for r, p in repairs]
        self._generation, self._longest, self.pieces = (self._generation + 1) % 2**16, 0, []
        return packets


class ErasureDecoder:
    """Gives segments in order. Those after a gap wait until it is repaired, or never can be."""

    def __init__(self) -> None:
        self._generation = self._next = 0
        self._held: dict[int, bytes] = {}
        self._repairs: dict[int, bytes] = {}

    def take(self, packet: bytes) -> Iterator[bytes]:
        """The segments that can go on, now that this packet has come."""
        generation, row, count = _HEAD.unpack_from(packet)
        if generation != self._generation:
            yield from self.close()
            self._generation = generation
        if not count and row < MAX_PIECES:
            self._held[row] = packet[_HEAD.size :]
        elif self._next < count <= min(row, MAX_PIECES) and len(self._repairs) < count:
            self._repairs[row] = packet[_HEAD.size :]
            if len(self._held) + len(self._repairs) == count:
                self._mend(count)
        while self._next in self._held:
            self._next += 1
            yield self._held[self._next - 1]

    def close(self) -> list[bytes]:
        """The segments that still wait."""
        waiting = [self._held[row] for row in sorted(self._held) if row >= self._next]
        self._next, self._held, self._repairs = 0, {}, {}
        return waiting

    def _mend(self, count: int) -> None:
        known = self._repairs | self._held
        if len(known) == count:
            lacking = [row for row in range(count) if row not in known]
            found = rebuild(list(known), _stacked(known.values()), lacking)
            self._held |= zip(lacking, map(bytes, found), strict=True)


def _stacked(pieces: Iterable[bytes]) -> Array:
    return np.array([np.frombuffer(piece, np.uint8) for piece in pieces])
