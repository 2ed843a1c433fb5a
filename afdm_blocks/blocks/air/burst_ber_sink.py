"""Counts the bit errors in test bits that came over the air."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from afdm_blocks.air import PACKET_FRAMES
from afdm_blocks.blocks.air.burst_grouping import BurstCounter, Grouper, stamped_header
from afdm_blocks.dsp.propagation.random_streams import random_bits
from afdm_blocks.kinds import BITS
from afdm_blocks.runtime import Frames


class BurstBerSink(BurstCounter):
    """Compares what arrives with the bits of `BitSource`, regenerated from each burst's header.

    It reports `frames`, `bits`, `bit_errors` and `ber`. Missed bursts are in all of them, with half
    their bits wrong, and in `frames_lost`. Every 16 frames count as one of the `packets` if they
    have no error, and otherwise as one of the `packets_lost`. `ber_heard` leaves the missed
    bursts out. A burst received twice counts once. `code` is the latest transmission's code rate,
    its rates as in "1/2 or 3/4", or None.

    `waveforms` has, for each waveform by name, the `bursts`, `packets`, `packets_lost`, `bits`,
    `bit_errors` and `ber` of the bursts that were heard. A missed burst's waveform is not known.

    >>> from afdm_blocks import air
    >>> from afdm_blocks.blocks import BitSource
    >>> from afdm_blocks.testing import run_block
    >>> header = air.Header(layout=air.Layout(), stream=5, total=16)
    >>> bits = run_block(BitSource(header.frame_bits, 16, seed=5)).data
    >>> tags = {"header": header.to_dict(), "burst_start": 0}
    >>> run_block(BurstBerSink(), 1 - bits, tags=tags).report["ber"]
    1.0
    """

    inputs = {"bits": BITS}

    def __init__(self) -> None:
        super().__init__()
        self._grouper = Grouper()
        self._codes: dict[str | None, None] = {}
        self._frames = 0
        self._counts: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def process(self, frames: Frames) -> None:
        header = stamped_header(frames)
        if header.content != "test":
            raise ValueError("the bursts carry a file or a stream, not test bits: name an output")
        for burst in self._grouper.received(frames, header.data_frames):
            if self._missed.arrive(header):
                self._codes.clear()
            self._codes[header.code] = None
            if self._missed.repeated:
                continue
            sent = random_bits(header.stream, header.first, len(burst), header.frame_bits)
            wrong = np.bitwise_count(np.packbits(burst.data != sent, axis=1)).sum(axis=1)
            errors = np.add.reduceat(wrong, np.arange(0, len(burst), PACKET_FRAMES))
            self._frames += len(burst)
            self._counts[header.waveform].update(
                bursts=1,
                packets=int(np.count_nonzero(errors == 0)),
                packets_lost=int(np.count_nonzero(errors)),
                bits=sent.size,
                bit_errors=int(errors.sum()),
            )

    def flush(self) -> None:
        self._count_outstanding()

    def report(self) -> Mapping[str, Any]:
        missed, heard = self._missed, sum(self._counts.values(), Counter[str]())
        bits, errors = heard["bits"] + missed.bits, heard["bit_errors"] + missed.bits // 2
        return {
            "packets": heard["packets"],
            "packets_lost": heard["packets_lost"] + missed.packets,
            "frames": self._frames + missed.frames,
            "frames_lost": missed.frames,
            "bits": bits,
            "bit_errors": errors,
            "ber": errors / bits if bits else None,
            "ber_heard": heard["bit_errors"] / heard["bits"] if heard["bits"] else None,
            "code": " or ".join(each or "none" for each in self._codes)
            if any(self._codes)
            else None,
            "waveforms": {
                name: {**each, "ber": each["bit_errors"] / each["bits"]}
                for name, each in self._counts.items()
            },
        }
