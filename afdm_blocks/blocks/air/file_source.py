"""A file as packets."""

import hashlib
import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from afdm_blocks.checks import Array, whole
from afdm_blocks.dsp import air
from afdm_blocks.dsp.air.packets import MAX_FILE_BYTES
from afdm_blocks.kinds import BITS
from afdm_blocks.runtime import Frames, Source


class FileSource(Source):
    """The bits of a file's packets, and after the file its SHA-256.

    Args:
        path: A regular file of up to 64 GiB. It is read once here for its digest.
        layout: Sets the size of a packet.
        repeat: How many times to send it. The receiver needs each packet once.

    Attributes:
        header: For the `BurstBuilder`.
        size: In bytes.
    """

    outputs = {"bits": BITS}

    def __init__(self, path: str | os.PathLike[str], layout: air.Layout, repeat: int = 1) -> None:
        self._path, self._repeat = Path(path).absolute(), whole("repeat", repeat, 1, 10**6)
        try:
            self.size = self._path.stat().st_size
            if not self._path.is_file() or self.size > MAX_FILE_BYTES:
                raise ValueError(f"cannot send {path}: name a regular file of up to 64 GiB")
            with self._path.open("rb") as file:
                self._digest = hashlib.file_digest(file, "sha256").digest()
                self.size = file.tell()
        except OSError as error:
            raise ValueError(f"cannot read {path}: {error.strerror}") from None
        stream = int.from_bytes(self._digest[:4])
        self._format = air.PacketFormat(layout, stream)
        total = repeat * self._format.count(self.size) * air.PACKET_FRAMES
        self.header = air.Header(layout=layout, content="file", stream=stream, total=total)

    def generate(self) -> Iterator[Frames]:
        packets, frames = self._packets(), self.header.layout.burst_frames
        for index in range(0, self.header.total, frames):
            yield Frames(index, np.concatenate(list(islice(packets, frames // air.PACKET_FRAMES))))

    def _packets(self) -> Iterator[Array]:
        count, step = self._format.count(self.size), self._format.payload_bytes
        for first in range(0, self._repeat * count, count):
            digest = hashlib.sha256()
            with self._path.open("rb") as file:
                for number in range(count):
                    left = self.size - number * step
                    piece = file.read(min(max(left, 0), step))
                    digest.update(piece)
                    if left <= step and digest.digest() != self._digest:
                        raise ValueError(f"{self._path} changed while it was being sent")
                    payload = (piece + self._digest[max(-left, 0) :])[:step]
                    yield self._format.encode(
                        air.Packet(number, self.size, payload), first + number
                    )
