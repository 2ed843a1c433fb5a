"""Burst synchronization: from a radio's samples to frames."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from afdm_blocks import air
from afdm_blocks.air.format import pulse
from afdm_blocks.air.warm_up import warm_up
from afdm_blocks.blocks.air.burst_grouping import BurstCounter
from afdm_blocks.blocks.modem.compile_hints import CompileHints
from afdm_blocks.blocks.stamps import waveform_tags
from afdm_blocks.kinds import IQ, SAMPLES
from afdm_blocks.runtime import Frames

_PENDING = 1024


class Synchronizer(BurstCounter):
    """Finds bursts, decodes their headers, and corrects gain, DC offset, CFO and SFO.

    It stamps the waveform, `qam`, `header`, `burst_start`, `carrier_offset` in subcarriers,
    `clock_offset` in ppm and, if it is known, `symbol_rate`. Frames have the transmitter's
    numbers. Those of a second transmission, or of a burst that is received again, follow on.

    It reports `bursts`, `bursts_lost`, of which `bursts_broken` had a header, `bursts_repeated`,
    which are in neither, `samples` and `samples_invalid`. The rest of its report helps to explain a
    failure or to end a run:

    - `nonzero`, `complex`: whether any sample, and any imaginary part, was not 0.
    - `refusal`: why a header that passed its CRC was rejected.
    - `clock_beyond`: the clock's offset in ppm, if it is past the limit of 250.
    - `cut_short`: the stream ended inside a burst.
    - `complete`: the latest transmission has come to its last burst.
    - `ended`: any transmission has come to its last burst.
    - `quiet`: three more bursts could have come since the latest.

    Args:
        oversampling: Samples per symbol. None reads it from the `air` tag, or else takes 2.

    >>> from afdm_blocks.link import Link
    >>> block = Synchronizer()
    >>> mine = {"synchronizer": block}
    >>> link = Link(csi="estimated", channel="awgn", ebn0=20, frames=16, blocks=mine)
    >>> link.run("inline").bit_errors, block.report()["bursts"]
    (0, 1)
    """

    inputs = {"iq": IQ}
    outputs = {"samples": SAMPLES}
    compile_hints = CompileHints()

    def __init__(self, oversampling: int | None = None) -> None:
        super().__init__()
        self._given_rate = None if oversampling is None else pulse.check_oversampling(oversampling)
        self._acquirer = air.Acquirer(self._given_rate or pulse.DEFAULT_OVERSAMPLING)
        self._symbol_rate: float | None = None
        self._next_sample = self._origin = self._next_frame = 0
        self._samples = self._bursts = self._repeats = 0
        self._broken = 0
        #: The bursts that have broken since the last new one that came whole.
        self._pending: deque[int] = deque(maxlen=_PENDING)
        self._nonzero = self._complex = self._cut_short = self._ended = False
        self._overdue = math.inf

    def prepare(self) -> None:
        warm_up(impaired=not self.compile_hints.may_pause)

    def process(self, iq: Frames) -> Iterator[Frames]:
        rate = self._oversampling(iq)
        broken = iq.index != self._next_sample or iq.tags.get("discontinuity")
        if broken or rate != self._acquirer.oversampling:
            yield from self._frames(self._acquirer.finish())
            self._acquirer.oversampling = rate
        if "sample_rate" in iq.tags:
            self._symbol_rate = iq.tags["sample_rate"] / rate
        self._next_sample = iq.stop
        self._samples += len(iq)
        if not self._complex:
            self._nonzero = self._nonzero or bool(np.nan_to_num(iq.data).any())
            self._complex = bool(np.nan_to_num(iq.data.imag).any())
        yield from self._frames(self._acquirer.feed(iq.data))

    def flush(self) -> Iterator[Frames]:
        heard = list(self._acquirer.finish())
        if heard and heard[-1].burst is None:
            if self.stopping and not self._over:
                heard.pop()  # A burst that a stop cuts short is no loss.
            else:
                self._cut_short = True
        yield from self._frames(heard)
        self._count_outstanding()

    def _oversampling(self, iq: Frames) -> int:
        if self._given_rate:
            return self._given_rate
        settings = iq.tags.get("air")
        tagged = settings.get("oversampling") if isinstance(settings, dict) else None
        return pulse.DEFAULT_OVERSAMPLING if tagged is None else pulse.check_oversampling(tagged)

    def _frames(self, heard: Iterable[air.Heard]) -> Iterator[Frames]:
        for header, burst in heard:
            self._count(header, burst is not None)
            start = max(self._origin + header.first, self._next_frame)
            self._origin = start - header.first
            self._next_frame = start + header.frames
            slots = air.burst_slots(header.layout, header.layout.burst_frames)
            length = slots * header.layout.frame_length * self._acquirer.period
            self._overdue = self._samples + 3 * length
            if burst is None:
                continue
            tags = {
                **waveform_tags(header.frame_format.waveform),
                "qam": header.layout.qam,
                "header": header.to_dict(),
                "burst_start": start,
                "carrier_offset": burst.offset * header.layout.n,
                "clock_offset": burst.drift * 1e6,
                "symbol_rate": self._symbol_rate,
            }
            yield Frames(start, burst.samples, tags)

    def _count(self, header: air.Header, whole: bool) -> None:
        if self._missed.arrive(header):
            self._origin = self._next_frame
            self._pending.clear()
        self._ended = self._ended or self._missed.complete
        if not self._missed.repeated:
            if whole:
                self._bursts += 1
                self._pending.clear()
            else:
                self._broken += 1
                self._pending.append(header.sequence)
        elif whole and header.sequence in self._pending:  # A repeat had cut it off the first time.
            self._bursts, self._broken = self._bursts + 1, self._broken - 1
            self._pending = deque((s for s in self._pending if s > header.sequence), _PENDING)
        elif whole:
            self._repeats += 1

    def report(self) -> Mapping[str, Any]:
        drift = self._acquirer.drift_beyond
        return {
            "bursts": self._bursts,
            "bursts_lost": self._missed.bursts + self._broken,
            "bursts_broken": self._broken,
            "bursts_repeated": self._repeats,
            "samples": self._samples,
            "samples_invalid": self._acquirer.invalid,
            "nonzero": self._nonzero,
            "complex": self._complex,
            "refusal": self._acquirer.refusal,
            "clock_beyond": None if drift is None else drift * 1e6,
            "cut_short": self._cut_short,
            "complete": self._missed.complete,
            "ended": self._ended,
            "quiet": self._samples > self._overdue,
        }
