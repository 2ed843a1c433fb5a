"""The burst builder: from data symbols to bursts at the symbol rate."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Protocol

from afdm_blocks import air
from afdm_blocks.blocks.air.burst_grouping import Grouper
from afdm_blocks.checks import finite
from afdm_blocks.kinds import SAMPLES, SYMBOLS
from afdm_blocks.runtime import Block, Frames


class Adviser(Protocol):
    """A source of the receiver's feedback on c1. It must never block."""

    def open(self) -> None: ...

    def advice(self, header: air.Header) -> int | None:
        """The c1 index for that burst, or None to leave it."""

    def close(self) -> None: ...


class BurstBuilder(Block):
    """Gives each frame its pilot, modulates it, and puts a preamble and a header before each burst.

    A frame in is `layout.data_symbols` long. A row out is as long as a frame with its prefix, so
    the channel emulator can follow, but the rows are not aligned with the frames.

    It stamps `n` and `prefix`, hands on `burst_end`, and reports `bursts`, `frames`,
    `packets` and the latest `c1_index`. For test bits, and without a code, a packet is 16 frames.

    Args:
        header: The first burst's header, with the layout, c1, content type and number of frames.
            In version 3, a `header` that is stamped on the frames takes its place.
        adviser: May choose another c1 for each burst. The header tells the receiver.

    >>> from afdm_blocks import air
    >>> from afdm_blocks.testing import run_block
    >>> header = air.Header(layout=air.Layout(), total=16)
    >>> run_block(BurstBuilder(header), [[1] * 209] * 16).report["bursts"]
    1
    """

    inputs = {"symbols": SYMBOLS}
    outputs = {"samples": SAMPLES}

    def __init__(self, header: air.Header, adviser: Adviser | None = None) -> None:
        self._header, self._adviser = header, adviser
        self._grouper = Grouper()
        self._counts = {"bursts": 0, "frames": 0, "packets": 0, "c1_index": header.c1_index}

    def start(self) -> None:
        if self._adviser:
            self._adviser.open()

    def process(self, symbols: Frames) -> Iterator[Frames]:
        layout = self._header.layout
        for header, frames in self._grouper.to_send(symbols, self._header):
            if (mapped := frames.tags.get("qam", header.layout.qam)) != header.layout.qam:
                raise ValueError(f"the header says {header.layout.qam}-QAM, the mapper {mapped}")
            if self._adviser and (advice := self._adviser.advice(header)) is not None:
                header = replace(header, c1_index=advice)
            self._counts["bursts"] += 1
            self._counts["frames"] += len(frames)
            self._counts["packets"] += (
                header.words.within(header.frames)
                if header.code and header.content != "test"
                else header.frames // air.PACKET_FRAMES
            )
            self._counts["c1_index"] = header.c1_index
            first = header.sequence * air.burst_slots(layout, layout.burst_frames)
            samples = air.build_burst(header, finite("symbols", frames.data))
            pause = {"burst_end": True} if frames.tags.get("burst_end") else {}
            yield Frames(first, samples, {"n": layout.n, "prefix": layout.prefix, **pause})

    def close(self) -> None:
        if self._adviser:
            self._adviser.close()

    def report(self) -> Mapping[str, Any]:
        return dict(self._counts)
