"""Reassembles a file from its packets, on disk."""

import bisect
from typing import Any

import numpy as np

from afdm_blocks.air.transport.packets import DIGEST_BYTES, SourceBlocks
from afdm_blocks.air.transport.payload_io import PartialFile
from afdm_blocks.checks import Array
from afdm_blocks.dsp.codes.erasure import rebuild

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
    """Reassembles a file from version 2's erasure-coded packets.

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
