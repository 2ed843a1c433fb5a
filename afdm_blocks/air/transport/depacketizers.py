"""Depacketizers: from a transmission's bits to a stream, or to a file reassembled on disk."""

import bisect
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from afdm_blocks.air.format.burst_code import packets_in
from afdm_blocks.air.format.codewords import HEAD_BYTES
from afdm_blocks.air.format.header import ADAPTIVE_VERSION, STREAMS, Header
from afdm_blocks.air.format.layout import PACKET_FRAMES
from afdm_blocks.air.transport.loss_counter import Ledger
from afdm_blocks.air.transport.packets import (
    DIGEST_BYTES,
    MAX_FILE_BYTES,
    NUMBER_BYTES,
    PacketFormat,
    SourceBlocks,
)
from afdm_blocks.air.transport.payload_io import PartialFile, PayloadOutput
from afdm_blocks.air.transport.stream_erasure_code import ErasureDecoder
from afdm_blocks.air.transport.stream_segmentation import Reassembler
from afdm_blocks.checks import Array
from afdm_blocks.dsp.codes.erasure import rebuild
from afdm_blocks.runtime import Frames

_LISTED_GAPS = 1000
_ROW = np.dtype(np.uint16)


class Assembly:
    """Reassembles a file of `size` bytes and its digest from uncoded packets, in any order."""

    def __init__(self, part: PartialFile, size: int, segment_bytes: int) -> None:
        self.size, self._file, self._segment_bytes = size, part.file, segment_bytes
        #: The first byte and the end of each gap, alternating and in order.
        self._edges = [0, size + DIGEST_BYTES]

    @property
    def complete(self) -> bool:
        return not self._edges

    def add(self, number: int, segment: bytes) -> None:
        """Write segment `number`, unless it has come before."""
        start = number * self._segment_bytes
        if self._close_gap(start, start + len(segment)):
            self._file.seek(start)
            self._file.write(segment)

    def report(self) -> dict[str, Any]:
        edges = [min(edge, self.size) for edge in self._edges]
        gaps = [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b]
        return {
            "size": self.size,
            "bytes_missing": sum(high - low for low, high in gaps),
            "missing": [[low, high - 1] for low, high in gaps[:_LISTED_GAPS]],
        }

    def _close_gap(self, start: int, stop: int) -> bool:
        """Remove those bytes from the gap that they begin in. False if they begin in none."""
        index = bisect.bisect_right(self._edges, start)
        if index % 2 == 0:
            return False
        low, high = self._edges[index - 1 : index + 1]
        gaps = [gap for gap in ((low, start), (stop, high)) if gap[0] < gap[1]]
        self._edges[index - 1 : index + 1] = [edge for gap in gaps for edge in gap]
        return True


class CodedAssembly(Assembly):
    """Reassembles a file from erasure-coded packets.

    A source block's packets are stored in the places of its segments, in order of arrival, until
    there are enough to decode. Their row numbers are kept after the last block.
    """

    def __init__(self, part: PartialFile, size: int, segment_bytes: int) -> None:
        super().__init__(part, size, segment_bytes)
        self._blocks = SourceBlocks.of(size, segment_bytes)
        #: For each source block that has begun: how many packets it has, and their highest row.
        self._held: dict[int, tuple[int, int]] = {}
        self._needed = self._blocks.number * self._blocks.segments
        self._edges = [0, self._needed * segment_bytes]

    def add(self, number: int, segment: bytes) -> None:
        """Store the segment in packet `number` of the transmission, unless it is redundant."""
        block, row = self._blocks.locate(number)
        held, highest = self._held.get(block, (0, -1))
        if held == self._blocks.segments or (row <= highest and row in self._rows(block)):
            return
        self._seek_segment(block, held)
        self._file.write(segment)
        self._seek_row(block, held)
        self._file.write(_ROW.type(row).tobytes())
        self._held[block] = held + 1, max(row, highest)
        self._needed -= 1
        if held + 1 == self._blocks.segments:
            self._decode(block)

    def report(self) -> dict[str, Any]:
        return super().report() | {"packets_needed": self._needed}

    def _decode(self, block: int) -> None:
        rows, count, length = self._rows(block), self._blocks.segments, self._blocks.block_bytes
        self._seek_segment(block, 0)
        held = np.frombuffer(self._file.read(length), np.uint8).reshape(count, -1)
        segments, lacking = np.empty_like(held), np.setdiff1d(np.arange(count), rows)
        segments[rows[rows < count]] = held[rows < count]
        segments[lacking] = rebuild(rows, held, lacking)
        self._seek_segment(block, 0)
        self._file.write(segments.tobytes())
        self._close_gap(block * length, (block + 1) * length)

    def _rows(self, block: int) -> Array:
        self._seek_row(block, 0)
        return np.frombuffer(self._file.read(self._held[block][0] * _ROW.itemsize), _ROW)

    def _seek_segment(self, block: int, index: int) -> None:
        self._file.seek((block * self._blocks.segments + index) * self._segment_bytes)

    def _seek_row(self, block: int, index: int) -> None:
        table = self._blocks.number * self._blocks.block_bytes
        self._file.seek(table + (block * self._blocks.segments + index) * _ROW.itemsize)


class Depacketizer:
    """Delivers the payload of the transmission that has this header.

    Attributes:
        state: "incomplete", "corrupt" or "written".
        packets, failed: The numbers of packets that passed their CRC, and that failed it.
    """

    def __init__(self, header: Header, output: PayloadOutput) -> None:
        self.header, self._output = header, output
        self.state = "incomplete"
        self.packets = self.failed = 0

    def take(self, header: Header, burst: Frames) -> None:
        raise NotImplementedError

    def finish(self) -> None:
        """Called when no more bursts are expected. Those of a stream may still come."""

    def missed(self, ledger: Ledger) -> int:
        """The number of packets in the bursts that were lost."""
        if self.header.version == ADAPTIVE_VERSION:  # An estimate, since bursts can differ.
            return ledger.bursts * self.header.words.each
        return self.header.words.within(ledger.frames) if self.header.code else ledger.packets

    def report(self) -> dict[str, Any]:
        raise NotImplementedError

    def _valid_packets(self, header: Header, burst: Frames) -> Iterator[tuple[int, bytes]]:
        """The slot and the bytes of each packet of a coded burst that passed its CRC."""
        if "passed" not in burst.columns:
            raise ValueError("the bursts have a code: put a BurstDecoder in place of the Demapper")
        passed = burst.columns["passed"][:: header.words.frames].reshape(-1)
        packets, first = packets_in(header, burst.data), header.first_slot
        self.failed += int(np.count_nonzero(~passed))
        for index in np.flatnonzero(passed).tolist():
            yield first + index, packets[index].tobytes()


class _File(Depacketizer):
    _assembly: Assembly | None = None

    def _store(self, size: int, number: int, segment: bytes, segment_bytes: int) -> None:
        """Take a packet that passed its CRC, and publish the file if that completes it."""
        if self._assembly is None:
            kind = CodedAssembly if self.header.code else Assembly
            self._assembly = kind(self._output.part(), size, segment_bytes)
        if size != self._assembly.size:
            self.failed += 1
            return
        self.packets += 1
        if self.state != "incomplete":
            return
        self._assembly.add(number, segment)
        if self._assembly.complete:
            self.state = "corrupt"
            if self._output.part().verify_digest(size):
                self._output.complete()
                self.state = "written"

    def report(self) -> dict[str, Any]:
        return self._assembly.report() if self._assembly else {}


class UncodedFile(_File):
    def __init__(self, header: Header, output: PayloadOutput) -> None:
        super().__init__(header, output)
        self._format = PacketFormat(header.layout, header.stream)

    def take(self, header: Header, burst: Frames) -> None:
        for row in range(0, len(burst), PACKET_FRAMES):
            bits = burst.data[row : row + PACKET_FRAMES]
            if packet := self._format.decode(bits, (header.first + row) // PACKET_FRAMES):
                self._store(packet.size, packet.number, packet.payload, self._format.payload_bytes)
            else:
                self.failed += 1


class CodedFile(_File):
    def take(self, header: Header, burst: Frames) -> None:
        for slot, packet in self._valid_packets(header, burst):
            size, segment = int.from_bytes(packet[:HEAD_BYTES]), packet[HEAD_BYTES:]
            if header.version == ADAPTIVE_VERSION:
                size, slot = divmod(int.from_bytes(packet[: 2 * NUMBER_BYTES]), 256**NUMBER_BYTES)
                segment = packet[2 * NUMBER_BYTES :]
            if size <= MAX_FILE_BYTES:
                self._store(size, slot, segment, len(segment))
            else:
                self.failed += 1


class Stream(Depacketizer):
    def __init__(self, header: Header, output: PayloadOutput) -> None:
        super().__init__(header, output)
        self._decoder = ErasureDecoder()
        self._reassembler = Reassembler(bounded=header.content == "datagrams")
        self._latest = -1

    def take(self, header: Header, burst: Frames) -> None:
        if header.sequence <= self._latest:
            return
        self._latest = header.sequence
        packets = [packet for _, packet in self._valid_packets(header, burst)]
        self.packets += len(packets)
        self._write(segment for packet in packets for segment in self._decoder.take(packet))

    def finish(self) -> None:
        self._write(self._decoder.skip_gaps())
        self._reassembler.give_up()

    def _write(self, segments: Iterable[bytes]) -> None:
        stream = self._reassembler
        if self.state == "incomplete":
            self._output.write([each for segment in segments for each in stream.take(segment)])
            if stream.ended and not (stream.bytes_lost or stream.datagrams_lost):
                self._output.complete()
                self.state = "written"

    def missed(self, ledger: Ledger) -> int:
        """A lower bound, since the lengths of the lost bursts are not known."""
        is_adaptive = self.header.version == ADAPTIVE_VERSION
        return ledger.bursts * (1 if is_adaptive else self.header.words.each)

    def report(self) -> dict[str, Any]:
        stream = self._reassembler
        counts = {"bytes_delivered": stream.size, "bytes_lost": stream.bytes_lost}
        if self.header.content == "datagrams":
            counts |= {"datagrams": stream.datagrams, "datagrams_lost": stream.datagrams_lost}
        return counts | {"stream_ended": stream.ended}


def depacketizer_for(header: Header, output: PayloadOutput) -> Depacketizer | None:
    """The depacketizer for that header, or None if the output cannot take its content."""
    if header.content in STREAMS:
        return Stream(header, output)
    if header.content == "file" and output.takes_files:
        return (CodedFile if header.code else UncodedFile)(header, output)
    return None
