"""Packetizes a file in version 2: source blocks under the erasure code, sent interleaved."""

import math
import zlib
from typing import NamedTuple, Self

from afdm_blocks.air.transport.packets import DIGEST_BYTES
from afdm_blocks.dsp.codes.erasure import ROWS

#: The most segments in a source block. It bounds the memory, and the work per repair packet.
_MOST_PIECES = 2048
#: A short file gets enough repair for so many full bursts: a gap in the samples can break two.
SPARE_BURSTS = 2


class SourceBlocks(NamedTuple):
    """A file and its digest, zero-padded to `number` source blocks of `pieces` segments.

    >>> groups = SourceBlocks.of(1_000_000, 200)
    >>> groups, [groups.place(slot) for slot in range(4)]
    (SourceBlocks(number=3, pieces=1667, piece_bytes=200), [(1, 0), (2, 0), (0, 0), (0, 1)])
    """

    number: int
    pieces: int
    piece_bytes: int

    @classmethod
    def of(cls, size: int, piece_bytes: int) -> Self:
        pieces = -(-(size + DIGEST_BYTES) // piece_bytes)
        number = -(-pieces // _MOST_PIECES)
        return cls(number, -(-pieces // number), piece_bytes)

    @property
    def group_bytes(self) -> int:
        return self.pieces * self.piece_bytes

    def place(self, slot: int) -> tuple[int, int]:
        """The source block and the erasure code's row for that packet of the transmission.

        Each pass starts at another block, so that periodic losses do not all hit the same one.
        """
        lap = slot // self.number
        return (slot + zlib.crc32(lap.to_bytes(8))) % self.number, lap % ROWS

    def packets(self, repair: float, burst_packets: int) -> int:
        """How many to send, for that share of repair."""
        least = -(-SPARE_BURSTS * burst_packets // self.number) if repair else 0
        return self.number * (self.pieces + max(math.ceil(repair * self.pieces), least))
