"""The source that sends a file as packets."""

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
from afdm_blocks.air.format.codewords import DEFAULT_REPAIR, MAX_REPAIR, air_rate
from afdm_blocks.air.transport.packets import MAX_FILE_BYTES, NUMBER_BYTES, SourceBlocks
from afdm_blocks.blocks.air.burst_grouping import burst_of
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
            sends as many packets again, but all of them are new repair packets.
        code: A rate such as "1/2", for version 2. A `BurstEncoder` must then follow.
        repair: With a code: repair packets per source packet, from 0 to 10.
        schedule: The bursts of version 3, in place of `layout` and `code`. Each burst then has its
            `header` stamped.

    Attributes:
        header: The first burst's header, for the `BurstEncoder` and the `BurstBuilder`.
        size: The file's size in bytes.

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
        schedule: air.Schedule | None = None,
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
        self._schedule = schedule
        if schedule:
            schedule.check("file")
            segment = schedule.cycle[0].words.packet_bytes - 2 * NUMBER_BYTES
            self._blocks = SourceBlocks.of(self.size, segment)
            most = max(each.words.each for each in schedule.cycle)
            self._count = repeat * self._blocks.packets(real("repair", repair, 0, MAX_REPAIR), most)
            self.header: air.Header = next(schedule.headers(self._count, stream))
            return
        rate = None if code is None else air_rate(code)
        header = air.Header(layout=layout, content="file", stream=stream, code=rate)
        if rate is None:
            self._format = air.PacketFormat(layout, stream)
            total = repeat * self._format.count(self.size) * air.PACKET_FRAMES
        else:
            sizes, share = header.words, real("repair", repair, 0, MAX_REPAIR)
            self._blocks = SourceBlocks.of(self.size, sizes.piece_bytes)
            packets = self._blocks.packets(share, sizes.within(layout.burst_frames))
            total = sizes.frames_for(repeat * packets)
        self.header = replace(header, total=total)

    def prepare(self) -> None:
        if self.header.code:
            rebuild([0], np.zeros((1, 2), np.uint8), [1])  # Loads the erasure code's kernels.

    def generate(self) -> Iterator[Frames]:
        return self._coded() if self.header.code else self._uncoded()

    def _uncoded(self) -> Iterator[Frames]:
        packets, frames = self._packets(), self.header.layout.burst_frames
        for index in range(0, self.header.total, frames):
            yield Frames(index, np.concatenate(list(islice(packets, frames // air.PACKET_FRAMES))))

    def _coded(self) -> Iterator[Frames]:
        first, slots = self.header, range(0)
        headers: Iterator[air.Header] = (
            self._schedule.headers(self._count, first.stream)
            if self._schedule
            else (replace(first, sequence=number) for number in range(first.bursts))
        )
        with self._path.open("rb", buffering=0) as file:
            for header in headers:
                slots = range(slots.stop, slots.stop + header.words.within(header.frames))
                packets = np.empty((len(slots), header.words.packet_bytes), np.uint8)
                head = packets.shape[1] - self._blocks.segment_bytes
                self._fill_segments(packets[:, head:], file, slots)
                if isinstance(header, air.HeaderV3):
                    heads = (self.size * 256**NUMBER_BYTES + slot for slot in slots)
                    packets[:, :head] = [list(each.to_bytes(head)) for each in heads]
                    yield burst_of(header, np.unpackbits(packets))
                else:
                    packets[:, :head] = list(self.size.to_bytes(head))
                    yield Frames(header.first, np.unpackbits(packets).reshape(header.frames, -1))
            file.seek(0)
            self._check(hashlib.file_digest(file, "sha256").digest())

    def _fill_segments(self, segments: Array, file: BinaryIO, slots: range) -> None:
        blocks, repairs = self._blocks, defaultdict(list)
        for place, (block, row) in enumerate(map(blocks.locate, slots)):
            if row < blocks.segments:
                segments[place] = self._read(file, block * blocks.segments + row, 1)
            else:
                repairs[block].append((place, row))
        for block, wanted in repairs.items():
            places, rows = np.transpose(wanted)
            source = self._read(file, block * blocks.segments, blocks.segments)
            segments[places] = rebuild(np.arange(blocks.segments), source, rows)

    def _read(self, file: BinaryIO, first: int, count: int) -> Array:
        """Segments of the file, its digest and the zeros after that."""
        step = self._blocks.segment_bytes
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
                    segment = file.read(min(max(left, 0), step))
                    digest.update(segment)
                    if left <= step:
                        self._check(digest.digest())
                    payload = (segment + self._digest[max(-left, 0) :])[:step]
                    packet = air.Packet(number, self.size, payload)
                    yield self._format.encode(packet, first + number)
