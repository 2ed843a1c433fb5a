"""Packets: a segment of a file with its number and a CRC-32, scrambled."""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from afdm_blocks.air.format.codewords import CRC_BYTES
from afdm_blocks.air.format.layout import PACKET_FRAMES, Layout
from afdm_blocks.air.format.sequences import PERIOD, SCRAMBLER_STRIDE, prbs
from afdm_blocks.checks import Array

#: The packets carry the file and then its SHA-256.
DIGEST_BYTES = 32
MAX_FILE_BYTES = 2**36

_HEAD = struct.Struct(">IQ")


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
        payload_bytes: In every packet but the last.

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
        """Its bits, as a row for each of its frames."""
        body = _HEAD.pack(packet.number, packet.size)
        body += packet.payload.ljust(self.payload_bytes, b"\0")
        plain = np.frombuffer(body + self._crc(body), np.uint8)
        return np.unpackbits(plain ^ self._mask(slot)).reshape(PACKET_FRAMES, -1)

    def decode(self, bits: Array, slot: int) -> Packet | None:
        """The packet in `bits`, or None if its CRC fails or its place is outside its file."""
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
