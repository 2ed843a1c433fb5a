"""A file put together from packets, which gets its name only once it is whole and checked."""

import bisect
import hashlib
import os
import secrets
from pathlib import Path

from afdm_blocks.dsp.air import Packet
from afdm_blocks.dsp.air.packets import DIGEST_BYTES


class Assembly:
    """Packets of one file, in any order, in a hidden file beside `target`."""

    def __init__(self, target: Path, size: int, payload_bytes: int) -> None:
        self.size, self._target, self._step = size, target, payload_bytes
        self._part = target.with_name(f".{target.name[:64]}.{secrets.token_hex(4)}.part")
        self._file = self._part.open("x+b")
        #: The first byte and the end of each gap, in turn and in order.
        self._edges = [0, size + DIGEST_BYTES]

    @property
    def whole(self) -> bool:
        return not self._edges

    def add(self, packet: Packet) -> None:
        """Write a packet, unless it has come before."""
        start = packet.number * self._step
        stop, place = start + len(packet.payload), bisect.bisect_right(self._edges, start)
        if place % 2 == 0:
            return
        self._file.seek(start)
        self._file.write(packet.payload)
        low, high = self._edges[place - 1 : place + 1]
        gaps = [gap for gap in ((low, start), (stop, high)) if gap[0] < gap[1]]
        self._edges[place - 1 : place + 1] = [edge for gap in gaps for edge in gap]

    def missing(self, most: int) -> tuple[int, list[list[int]]]:
        """The bytes of the file that are lacking, and the first and last of the first gaps."""
        edges = [min(edge, self.size) for edge in self._edges]
        gaps = [
            (low, high) for low, high in zip(edges[::2], edges[1::2], strict=True) if low < high
        ]
        return sum(high - low for low, high in gaps), [[low, high - 1] for low, high in gaps[:most]]

    def publish(self) -> bool:
        """Give the whole file its name, if it has the digest that was sent."""
        file = self._file
        file.seek(self.size)
        sent = file.read()
        file.truncate(self.size)
        file.seek(0)
        if hashlib.file_digest(file, "sha256").digest() != sent:
            return False
        os.fsync(file.fileno())
        file.close()
        self._part.replace(self._target)
        return True

    def discard(self) -> None:
        try:
            self._file.close()
        finally:
            self._part.unlink(missing_ok=True)
