"""The length, the codeword size and the MCS of a station's next burst."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from afdm_blocks.air.format.burst import burst_slots
from afdm_blocks.air.format.codewords import CRC_BYTES, codeword_length
from afdm_blocks.air.format.layout import MAX_BURST_FRAMES, PACKET_FRAMES, Layout
from afdm_blocks.air.station.adaptation import MCS_TABLE, Mcs
from afdm_blocks.air.station.records import SEGMENT_HEAD
from afdm_blocks.dsp.mapping.qam import ORDERS

#: Short codewords waste less of a short burst, and long ones have less overhead.
CODEWORD_SIZES = (416, 104)
#: Lengths go in steps of so many frames, since the receiver keeps tables for each.
_STEP = 4
#: The fewest frames, for a good channel estimate, and the fewest symbols in them, so that the
#: preamble detector has a whole block by the burst's end.
_LEAST_FRAMES, _LEAST_SYMBOLS = 8, 1024
#: A full burst has at least so many symbols, and lasts so many seconds: the preamble then takes a
#: tenth of the air time, and the fixed work on each burst little of the processor's.
_FULL_SYMBOLS, _FULL_SECONDS = 13_000, 0.03


class BurstSize(NamedTuple):
    """`capacity` is the bytes of records that it holds, besides a segment's head per codeword."""

    mcs: Mcs
    frames: int
    codeword_bytes: int
    capacity: int


class BurstSizes:
    """The sizes that a station's bursts can have.

    Attributes:
        layouts: The layout for each QAM order, with a `burst_frames` that suits a station.
        longest: The air time of a full burst, in seconds.

    >>> sizes = BurstSizes(Layout(), 416e3)
    >>> [sizes.choose(MCS_TABLE[:4], wanted)[:3] for wanted in (50, 10**6)]
    [(Mcs(qam=4, code='1/4'), 8, 104), (Mcs(qam=4, code='1/2'), 48, 416)]
    """

    def __init__(self, layout: Layout, symbol_rate: float) -> None:
        length, slowest = (
            layout.frame_length,
            codeword_length(min(CODEWORD_SIZES), MCS_TABLE[0].code),
        )
        full = max(_FULL_SYMBOLS, _FULL_SECONDS * symbol_rate) / length
        full = max(full, slowest / (2 * layout.data_symbols))
        most = min(PACKET_FRAMES * math.ceil(full / PACKET_FRAMES), MAX_BURST_FRAMES)
        least = max(_LEAST_FRAMES, _STEP * math.ceil(_LEAST_SYMBOLS / length / _STEP))
        self.layouts = {qam: replace(layout, qam=qam, burst_frames=most) for qam in ORDERS}
        self._lengths, self._slot = range(least, most + 1, _STEP), length / symbol_rate
        self._options: dict[Mcs, list[BurstSize]] = {}
        self.longest = self._seconds(most)

    def choose(self, schemes: Sequence[Mcs], wanted: int) -> BurstSize:
        """The shortest burst for `wanted` bytes at the last of `schemes`, or else a full one.

        It has the most robust of the `schemes` that needs no more frames.
        """
        size = self._shortest(schemes[-1], wanted)
        for mcs in reversed(schemes[:-1]):
            safer = self._shortest(mcs, wanted)
            if safer.capacity < wanted or safer.frames > size.frames:
                break
            size = safer
        return size

    def byte_rate(self, mcs: Mcs) -> float:
        """The bytes a second that full bursts carry."""
        return self._rate(self._sizes(mcs)[-1])

    def _shortest(self, mcs: Mcs, wanted: int) -> BurstSize:
        sizes = self._sizes(mcs)
        return next((each for each in sizes if each.capacity >= wanted), sizes[-1])

    def _sizes(self, mcs: Mcs) -> list[BurstSize]:
        """By rising length, up to the one with the highest rate."""
        if mcs not in self._options:
            sizes = []
            for frames in self._lengths:
                for size in CODEWORD_SIZES:
                    bits = frames * self.layouts[mcs.qam].frame_bits
                    if count := bits // codeword_length(size, mcs.code):
                        capacity = count * (size - CRC_BYTES - SEGMENT_HEAD)
                        sizes.append(BurstSize(mcs, frames, size, capacity))
            self._options[mcs] = sizes[: sizes.index(max(sizes, key=self._rate)) + 1]
        return self._options[mcs]

    def _rate(self, size: BurstSize) -> float:
        return size.capacity / self._seconds(size.frames)

    def _seconds(self, frames: int) -> float:
        return burst_slots(self.layouts[4], frames) * self._slot
