"""The erasure code of a stream: each generation of segments is followed by its repair packets."""

import math
import struct
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from afdm_blocks.air.transport.packets import SPARE_BURSTS
from afdm_blocks.checks import Array
from afdm_blocks.dsp.codes.erasure import rebuild

#: The most segments in a generation.
MAX_SEGMENTS = 4096
#: The packet header: generation, row, and in a repair packet the generation's segment count.
_HEAD = struct.Struct(">HHH")


class ErasureEncoder:
    """Makes packets of segments as they come, and repair packets when their generation closes.

    Args:
        repair: Repair packets for each segment.
        multiple: The number of repair packets is rounded up to a multiple of this.

    >>> encoder, decoder = ErasureEncoder(repair=0.5, multiple=1), ErasureDecoder()
    >>> packets = encoder.packets([b"af", b"dm"]) + encoder.close()
    >>> [segment for packet in packets[1:] for segment in decoder.take(packet)]
    [b'af', b'dm']
    """

    def __init__(self, repair: float, multiple: int) -> None:
        self._repair, self._multiple = repair, multiple
        self._generation = self._longest = 0
        self.segments: list[bytes] = []

    def packets(self, segments: Sequence[bytes]) -> list[bytes]:
        """The source packets for one burst's segments."""
        rows = enumerate(segments, len(self.segments))
        self.segments += segments
        self._longest = max(self._longest, len(segments))
        return [_HEAD.pack(self._generation, row, 0) + segment for row, segment in rows]

    def close(self, repaired: bool = True, room: float = math.inf) -> list[bytes]:
        """Begin another generation, and give the repair packets of this one.

        A short generation gets more than its share, enough for two of its bursts, but no more
        than the `room` in packets that the air has to spare.
        """
        count, packets = len(self.segments), []
        if repaired and self._repair and count:
            wanted = max(self._repair * count, min(SPARE_BURSTS * self._longest, room))
            rows = range(count, count + math.ceil(wanted / self._multiple) * self._multiple)
            repairs = zip(rows, rebuild(range(count), _stacked(self.segments), rows), strict=True)
            packets = [_HEAD.pack(self._generation, r, count) + p.tobytes() for r, p in repairs]
        self._generation, self._longest, self.segments = (self._generation + 1) % 2**16, 0, []
        return packets


class ErasureDecoder:
    """Gives segments in order. Those after a gap wait until it is repaired, or never can be."""

    def __init__(self) -> None:
        self._generation = self._next = 0
        self._held: dict[int, bytes] = {}
        self._repairs: dict[int, bytes] = {}

    def take(self, packet: bytes) -> Iterator[bytes]:
        """Take a packet, and yield the segments that it releases."""
        generation, row, count = _HEAD.unpack_from(packet)
        if generation != self._generation:
            yield from self.close()
            self._generation = generation
        if not count and row < MAX_SEGMENTS:
            self._held[row] = packet[_HEAD.size :]
        elif self._next < count <= min(row, MAX_SEGMENTS) and len(self._repairs) < count:
            self._repairs[row] = packet[_HEAD.size :]
            if len(self._held) + len(self._repairs) == count:
                self._recover(count)
        while self._next in self._held:
            self._next += 1
            yield self._held[self._next - 1]

    def close(self) -> list[bytes]:
        """End the generation, and return the segments that still wait behind a gap."""
        waiting = self.skip_gaps()
        self._next, self._held, self._repairs = 0, {}, {}
        return waiting

    def skip_gaps(self) -> list[bytes]:
        """Return the segments that wait behind a gap. Later ones of the generation may follow."""
        waiting = [self._held[row] for row in sorted(self._held) if row >= self._next]
        self._next = max(self._held, default=-1) + 1
        return waiting

    def _recover(self, count: int) -> None:
        known = self._repairs | self._held
        if len(known) == count:
            lacking = [row for row in range(count) if row not in known]
            found = rebuild(list(known), _stacked(known.values()), lacking)
            self._held |= zip(lacking, map(bytes, found), strict=True)


def _stacked(segments: Iterable[bytes]) -> Array:
    return np.array([np.frombuffer(segment, np.uint8) for segment in segments])
