"""Reassembles a file from its packets, on disk."""

import bisect
from typing import Any

import numpy as np

from afdm_blocks.air.transport.packets import DIGEST_BYTES, Packet, SourceBlocks
from afdm_blocks.air.transport.payload_io import PartialFile
from afdm_blocks.checks import Array
from afdm_blocks.dsp.codes.erasure import rebuild

_LISTED_GAPS = 1000
_ROW = np.dtype(np.uint16)


class Assembly:
    """Version 1's packets of one file, in any order."""

    def __init__(self, part: PartialFile, size: int, payload_bytes: int) -> None:
        self.size, self._file, self._step = size, part.file, payload_bytes
        #: The first byte and the end of each gap, in turn and in order.
        self._edges = [0, size + DIGEST_BYTES]

    @property
    def whole(self) -> bool:
        return not self._edges

    def add(self, packet: Packet) -> None:
        """Write a packet, unless it has come before."""
        start = packet.number * self._step
        if _take_out(self._edges, start, start + len(packet.payload)):
            self._file.seek(start)
            self._file.write(packet.payload)

    def report(self) -> dict[str, Any]:
        return _gaps(self._edges, self.size)


class CodedAssembly:
    """Version 2's packets of one file, in any order.

    A source block's packets are stored in the places of its segments, in order of arrival, until
    there are enough to decode. Their row numbers are kept after the last block.
    """

    def __init__(self, part: PartialFile, size: int, piece_bytes: int) -> None:
        self.size, self._file, self._groups = size, part.file, SourceBlocks.of(size, piece_bytes)
        #: For each group that has begun: how many packets it has, and their highest row.
        self._held: dict[int, tuple[int, int]] = {}
        #: The first group and the end of each run of unsolved ones.
        self._edges = [0, self._groups.number]
        self._needed = self._groups.number * self._groups.pieces

    @property
    def whole(self) -> bool:
        return not self._needed

    def add(self, slot: int, piece: bytes) -> None:
        """Store the segment in that packet of the transmission, unless it is redundant."""
        group, row = self._groups.place(slot)
        held, highest = self._held.get(group, (0, -1))
        if held == self._groups.pieces or (row <= highest and row in self._rows(group)):
            return
        self._seek_piece(group, held)
        self._file.write(piece)
        self._seek_row(group, held)
        self._file.write(_ROW.type(row).tobytes())
        self._held[group] = held + 1, max(row, highest)
        self._needed -= 1
        if held + 1 == self._groups.pieces:
            self._solve(group)
            _take_out(self._edges, group, group + 1)

    def report(self) -> dict[str, Any]:
        edges = [edge * self._groups.group_bytes for edge in self._edges]
        return _gaps(edges, self.size) | {"packets_needed": self._needed}

    def _solve(self, group: int) -> None:
        rows, count = self._rows(group), self._groups.pieces
        self._seek_piece(group, 0)
        held = np.frombuffer(self._file.read(self._groups.group_bytes), np.uint8).reshape(count, -1)
        pieces, lacking = np.empty_like(held), np.setdiff1d(np.arange(count), rows)
        pieces[rows[rows < count]] = held[rows < count]
        pieces[lacking] = rebuild(rows, held, lacking)
        self._seek_piece(group, 0)
        self._file.write(pieces.tobytes())

    def _rows(self, group: int) -> Array:
        self._seek_row(group, 0)
        return np.frombuffer(self._file.read(self._held[group][0] * _ROW.itemsize), _ROW)

    def _seek_piece(self, group: int, place: int) -> None:
        self._file.seek((group * self._groups.pieces + place) * self._groups.piece_bytes)

    def _seek_row(self, group: int, place: int) -> None:
        table = self._groups.number * self._groups.group_bytes
        self._file.seek(table + (group * self._groups.pieces + place) * _ROW.itemsize)


def _take_out(edges: list[int], start: int, stop: int) -> bool:
    """Take that run out of the gap that it begins in. False if it begins in none."""
    place = bisect.bisect_right(edges, start)
    if place % 2 == 0:
        return False
    low, high = edges[place - 1 : place + 1]
    gaps = [gap for gap in ((low, start), (stop, high)) if gap[0] < gap[1]]
    edges[place - 1 : place + 1] = [edge for gap in gaps for edge in gap]
    return True


def _gaps(edges: list[int], size: int) -> dict[str, Any]:
    """The report of a file that lacks the bytes from every other edge to the next."""
    edges = [min(edge, size) for edge in edges]
    gaps = [(low, high) for low, high in zip(edges[::2], edges[1::2], strict=True) if low < high]
    return {
        "size": size,
        "bytes_missing": sum(high - low for low, high in gaps),
        "missing": [[low, high - 1] for low, high in gaps[:_LISTED_GAPS]],
    }
