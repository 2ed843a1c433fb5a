"""A file as packets."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from afdm_blocks import air
from afdm_blocks.air.format.codewords import DEFAULT_REPAIR, HEAD_BYTES, MAX_REPAIR, air_rate
from afdm_blocks.air.transport.packets import MAX_FILE_BYTES, SourceBlocks
from afdm_blocks.checks import Array, real, whole
from afdm_blocks.dsp.codes.erasure import rebuild
from afdm_blocks.kinds import BITS
from afdm_blocks.runtime import Frames, Source


class FileSource(Source):
    """The bits of a file's packets, and after the file its SHA-256.

    Args:
        path: A regular file of up to 64 GiB. It is read once here for its digest.
        layout: Sets the size of a packet.
        repeat: How many times to send it. The receiver needs each packet once. With a code it
            sends as much again, but all of it new repair.
        code: A rate such as "1/2", for version 2. A `BurstEncoder` must then follow.
        repair: With a code: repair packets for each of the file's, from 0 to 10.

    Attributes:
        header: For the `BurstEncoder` and the `BurstBuilder`.
        size: In bytes.

    >>> from afdm_blocks import air
    >>> from afdm_blocks.testing import run_block
    >>> run_block(FileSource(air.__file__, air.Layout())).data.shape[1]  # The bits of a frame
    418
    """

    outputs = {"bits": BITS}

    def __init__(
        self,
        path: str | os.PathLike[str],
        layout: air.Layout,
        repeat: int = 1,
        *,
        code: str | float | None = None,
        repair: float = DEFAULT_REPAIR,
    ) -> None:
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
        rate = None if code is None else air_rate(code)
        header = air.Header(layout=layout, content="file", stream=stream, code=rate)
        if rate is None:
            self._format = air.PacketFormat(layout, stream)
            total = repeat * self._format.count(self.size) * air.PACKET_FRAMES
        else:
            words, share = header.words, real("repair", repair, 0, MAX_REPAIR)
            self._groups = SourceBlocks.of(self.size, words.piece_bytes)
            packets = self._groups.packets(share, words.within(layout.burst_frames))
            total = words.frames_for(repeat * packets)
        self.header = replace(header, total=total)

    def prepare(self) -> None:
        if self.header.code:
            rebuild([0], np.zeros((1, 2), np.uint8), [1])

    def generate(self) -> Iterator[Frames]:
        return self._coded() if self.header.code else self._plain()

    def _plain(self) -> Iterator[Frames]:
        packets, frames = self._packets(), self.header.layout.burst_frames
        for index in range(0, self.header.total, frames):
            yield Frames(index, np.concatenate(list(islice(packets, frames // air.PACKET_FRAMES))))

    def _coded(self) -> Iterator[Frames]:
        words, total, size = self.header.words, self.header.total, self.header.layout.burst_frames
        with self._path.open("rb", buffering=0) as file:
            for index in range(0, total, size):
                slots = range(words.within(index), words.within(min(index + size, total)))
                packets = np.empty((len(slots), words.packet_bytes), np.uint8)
                packets[:, :HEAD_BYTES] = list(self.size.to_bytes(HEAD_BYTES))
                self._fill(packets[:, HEAD_BYTES:], file, slots)
                yield Frames(index, np.unpackbits(packets).reshape(-1, words.frame_bits))
            file.seek(0)
            self._check(hashlib.file_digest(file, "sha256").digest())

    def _fill(self, pieces: Array, file: BinaryIO, slots: range) -> None:
        groups, repairs = self._groups, defaultdict(list)
        for place, (group, row) in enumerate(map(groups.place, slots)):
            if row < groups.pieces:
                pieces[place] = self._read(file, group * groups.pieces + row, 1)
            else:
                repairs[group].append((place, row))
        for group, wanted in repairs.items():
            places, rows = np.transpose(wanted)
            whole_group = self._read(file, group * groups.pieces, groups.pieces)
            pieces[places] = rebuild(np.arange(groups.pieces), whole_group, rows)

    def _read(self, file: BinaryIO, first: int, count: int) -> Array:
        """Segments of the file, its digest and the zeros after that."""
        step = self._groups.piece_bytes
        start, data = file.seek(first * step), bytearray(count * step)
        held = min(max(self.size - start, 0), len(data))
        tail = self._digest[max(start - self.size, 0) :][: len(data) - held]
        content = file.read(held)
        data[: len(content)], data[held : held + len(tail)] = content, tail
        return np.frombuffer(data, np.uint8).reshape(count, step)

    def _check(self, digest: bytes) -> None:
        if digest != self._digest:
            raise ValueError(f"{self._path} changed while it was being sent")

    def _packets(self) -> Iterator[Array]:
        count, step = self._format.count(self.size), self._format.payload_bytes
        for first in range(0, self._repeat * count, count):
            digest = hashlib.sha256()
            with self._path.open("rb") as file:
                for number in range(count):
                    left = self.size - number * step
                    piece = file.read(min(max(left, 0), step))
                    digest.update(piece)
                    if left <= step:
                        self._check(digest.digest())
                    payload = (piece + self._digest[max(-left, 0) :])[:step]
                    yield self._format.encode(
                        air.Packet(number, self.size, payload), first + number
                    )
