"""How a file is cut into packets: uncoded ones in version 1, and source blocks in the others."""

import math
import struct
import zlib
from typing import NamedTuple, Self

import numpy as np

from afdm_blocks.air.format.codewords import CRC_BYTES
from afdm_blocks.air.format.layout import PACKET_FRAMES, Layout
from afdm_blocks.air.format.sequences import PERIOD, SCRAMBLER_STRIDE, prbs
from afdm_blocks.checks import Array
from afdm_blocks.dsp.codes.erasure import ROWS

#: The packets carry the file and then its SHA-256.
DIGEST_BYTES = 32
MAX_FILE_BYTES = 2**36

_HEAD = struct.Struct(">IQ")
#: In version 3 a packet's head is the file's size and then its slot, each in so many bytes.
NUMBER_BYTES = 5

#: The most segments in a source block. It bounds the memory, and the work per repair packet.
_MAX_SEGMENTS = 2048
#: A short file gets enough repair for so many full bursts: a gap in the samples can break two.
SPARE_BURSTS = 2


class Packet(NamedTuple):
    """Segment `number` of a file of `size` bytes and its digest."""

    number: int
    size: int
    payload: bytes


class PacketFormat:
    """The packets of one layout and one file.

    A packet's *slot* counts packets from the start of the transmission. It differs from the
    packet's number once the file is repeated.

    Attributes:
        payload_bytes: The size of the segment in every packet but the last.

    >>> packets = PacketFormat(Layout(), stream=7)
    >>> packet = Packet(0, 2, b"hi" + bytes(DIGEST_BYTES))
    >>> packets.payload_bytes, packets.decode(packets.encode(packet, slot=5), slot=5) == packet
    (820, True)
    """

    def __init__(self, layout: Layout, stream: int) -> None:
        self._stream = stream
        self._length = PACKET_FRAMES * layout.frame_bits // 8
        self.payload_bytes = self._length - _HEAD.size - CRC_BYTES
        self._scrambler = np.packbits(prbs(0, 8 * (PERIOD + self._length)))

    def count(self, size: int) -> int:
        """The packets that a file of `size` bytes takes."""
        return -(-(size + DIGEST_BYTES) // self.payload_bytes)

    def encode(self, packet: Packet, slot: int) -> Array:
        """The packet's scrambled bits with their CRC, as one row per frame."""
        body = _HEAD.pack(packet.number, packet.size)
        body += packet.payload.ljust(self.payload_bytes, b"\0")
        plain = np.frombuffer(body + self._crc(body), np.uint8)
        return np.unpackbits(plain ^ self._mask(slot)).reshape(PACKET_FRAMES, -1)

    def decode(self, bits: Array, slot: int) -> Packet | None:
        """The packet in `bits`, or None if its CRC fails or its number lies beyond its file."""
        if bits.size != 8 * self._length:
            return None
        plain = (np.packbits(bits) ^ self._mask(slot)).tobytes()
        body = plain[:-CRC_BYTES]
        number, size = _HEAD.unpack_from(body)
        if plain[-CRC_BYTES:] != self._crc(body):
            return None
        if size > MAX_FILE_BYTES or number >= self.count(size):
            return None
        left = size + DIGEST_BYTES - number * self.payload_bytes
        return Packet(number, size, body[_HEAD.size :][:left])

    def _crc(self, body: bytes) -> bytes:
        return zlib.crc32(body, self._stream).to_bytes(CRC_BYTES)

    def _mask(self, slot: int) -> Array:
        return self._scrambler[slot * SCRAMBLER_STRIDE % PERIOD :][: self._length]


class SourceBlocks(NamedTuple):
    """A file and its digest, zero-padded to `number` source blocks of `segments` segments.

    >>> blocks = SourceBlocks.of(1_000_000, 200)
    >>> blocks, [blocks.locate(slot) for slot in range(4)]
    (SourceBlocks(number=3, segments=1667, segment_bytes=200), [(1, 0), (2, 0), (0, 0), (0, 1)])
    """

    number: int
    segments: int
    segment_bytes: int

    @classmethod
    def of(cls, size: int, segment_bytes: int) -> Self:
        segments = -(-(size + DIGEST_BYTES) // segment_bytes)
        number = -(-segments // _MAX_SEGMENTS)
        return cls(number, -(-segments // number), segment_bytes)

    @property
    def block_bytes(self) -> int:
        return self.segments * self.segment_bytes

    def locate(self, slot: int) -> tuple[int, int]:
        """The source block and the erasure code's row for that packet of the transmission.

        Each turn starts at another block, so that periodic losses do not all hit the same one.
        """
        turn = slot // self.number
        return (slot + zlib.crc32(turn.to_bytes(8))) % self.number, turn % ROWS

    def packets(self, repair: float, burst_packets: int) -> int:
        """The number of packets to send, at `repair` repair packets per segment."""
        least = -(-SPARE_BURSTS * burst_packets // self.number) if repair else 0
        return self.number * (self.segments + max(math.ceil(repair * self.segments), least))
