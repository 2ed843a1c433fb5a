"""Groups batches of frames into whole bursts, for the blocks that work on those."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from afdm_blocks import air
from afdm_blocks.air.format.burst_code import as_rows
from afdm_blocks.blocks.stamps import tag
from afdm_blocks.checks import Array
from afdm_blocks.runtime import Block, Frames
from afdm_blocks.runtime.block import check_changes


def stamped_header(frames: Frames) -> air.Header:
    """The header of the burst that `frames` are from."""
    return air.Header.from_dict(tag(frames, "header", "the synchronizer"))


def burst_of(header: air.HeaderV3, bits: Array) -> Frames:
    """A burst's test bits or packets' bits as a source gives them, with its header stamped."""
    rows = bits if header.content == "test" else as_rows(header, bits)
    return Frames(header.first, rows, {"header": header.to_dict()})


def burst_start(frames: Frames) -> int:
    """The number of the first frame of the burst that `frames` are from."""
    return int(tag(frames, "burst_start", "the synchronizer"))


class Grouper:
    """Joins and cuts batches into whole bursts. A burst that lacks a frame is dropped."""

    def __init__(self) -> None:
        self._held: list[Frames] = []

    def received(self, frames: Frames, length: int) -> Iterator[Frames]:
        """The received bursts, of `length` frames, that `frames` complete."""
        start = burst_start(frames)
        return self._add(frames, lambda _: range(start, start + length))

    def to_send(self, frames: Frames, first: air.Header) -> Iterator[tuple[air.Header, Frames]]:
        """The bursts that `frames` complete, each with its header, given the `first` burst's.

        A `StreamSource` stamps each burst's `length`, and whether it is the `last`. A source with a
        `Schedule` stamps the whole `header`.
        """
        if isinstance(first, air.HeaderV3) and "header" in frames.tags:
            header = stamped_header(frames)
            span = range(header.first, header.first + header.data_frames)
            yield from ((header, burst) for burst in self._add(frames, lambda _: span))
            return
        size, own = first.layout.burst_frames, frames.tags.get("stream_burst", {})

        def span_of(number: int) -> range:
            start = number - number % size
            return range(start, min(start + own.get("length", size), first.total or start + size))

        for burst in self._add(frames, span_of):
            yield replace(first, sequence=burst.index // size, **own), burst

    def _add(self, frames: Frames, group_of: Callable[[int], range]) -> Iterator[Frames]:
        """The groups that `frames` complete. `group_of` gives the group of a frame's number."""
        while len(frames):
            group = group_of(frames.index)
            count = group.stop - frames.index
            if count < 1:
                raise ValueError(f"frame {frames.index} is past the last one, {group.stop - 1}")
            piece, frames = frames[:count], frames[count:]
            if piece.index == group.start:
                self._held = [piece]
            elif self._held and group.start == self._held[0].index < piece.index:
                self._held = [*self._held, piece] if self._held[-1].stop == piece.index else []
            else:
                self._held = []
            if self._held and piece.stop == group.stop:
                yield _joined(self._held)
                self._held = []


def _joined(pieces: list[Frames]) -> Frames:
    first = pieces[0]
    if len(pieces) == 1:
        return first
    columns = {name: np.concatenate([p.columns[name] for p in pieces]) for name in first.columns}
    return Frames(first.index, np.concatenate([p.data for p in pieces]), first.tags, columns)


class BurstCounter(Block):
    """A block that counts missed bursts.

    Those still due at the end count as missed, unless the run was stopped. `set(over=True)` says
    that the coming stop is because the transmitter has fallen silent, so they count then too.
    """

    def __init__(self) -> None:
        self._missed = air.Ledger()
        self._over = False

    def set(self, **settings: Any) -> None:
        check_changes(self, settings, ["over"])
        self._over = bool(settings.get("over", self._over))

    def _count_outstanding(self) -> None:
        if self._over or not self.stopping:
            self._missed.close()
