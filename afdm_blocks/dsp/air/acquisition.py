"""From an unbroken stream of raw samples to the frames of the bursts in it."""

import math
from collections import deque
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from afdm_blocks.dsp.air import lead_reader
from afdm_blocks.dsp.air.backlog import Backlog
from afdm_blocks.dsp.air.conditioning import conditioned
from afdm_blocks.dsp.air.detection import Detector
from afdm_blocks.dsp.air.header import Header
from afdm_blocks.dsp.air.lead import LEAD_LENGTH
from afdm_blocks.dsp.air.pulse import SPAN, check_oversampling, filter_at
from afdm_blocks.dsp.air.timing import MAX_DRIFT, clock_drift, symbol_time, timing_tones
from afdm_blocks.dsp.checks import Array

#: A burst with more invalid samples than this is given up. Fewer do no more harm than noise.
MAX_INVALID = 8
#: Blocks of the detector that are worked on together, which keeps them in the cache.
_BLOCKS = 16
_detector = cache(Detector)


class Burst(NamedTuple):
    """A burst's frames, at the symbol rate and about unit power, with its offsets taken off.

    Attributes:
        samples: (frames, prefix + n).
        offset: Of the carrier, in cycles a symbol.
        drift: By what share the receiver's sample clock is fast.
    """

    samples: Array
    offset: float
    drift: float


class Heard(NamedTuple):
    """A header, and its burst unless that was cut off or invalid."""

    header: Header
    burst: Burst | None


class _Open(NamedTuple):
    """A burst whose header has been read. Places are sample numbers."""

    header: Header
    start: float
    stop: int
    offset: float


class Acquirer:
    """Finds bursts at any gain, DC offset and timing. How the stream is cut up plays no part.

    Each burst is worked out alone. The search goes on inside a burst, so one that breaks off does
    not hide the next.

    Attributes:
        invalid: Samples that were NaN, infinite or beyond 1e30.
        refusal: Why the last header whose CRC held could not be used, if any could not.
    """

    def __init__(self, oversampling: int) -> None:
        self.oversampling = oversampling
        self.invalid = 0
        self.refusal: str | None = None
        self._restart()

    @property
    def oversampling(self) -> int:
        """Samples a symbol. It may be changed after `finish`."""
        return self._rate

    @oversampling.setter
    def oversampling(self, oversampling: int) -> None:
        self._rate = check_oversampling(oversampling)
        self._detector = _detector(self._rate)

    def feed(self, samples: Array) -> Iterator[Heard]:
        """Take the next samples, and give the bursts that they complete."""
        detector = self._detector
        for start in range(0, len(samples), _BLOCKS * detector.hop):
            self.invalid += self._backlog.append(samples[start : start + _BLOCKS * detector.hop])
            self._search((self._backlog.stop - self._searched - detector.block) // detector.hop + 1)
            yield from self._advance(ending=False)

    def finish(self) -> Iterator[Heard]:
        """End the stream, or mark a break in it, and give what was held back."""
        self._search(-(-(self._backlog.stop - self._searched) // self._detector.hop))
        yield from self._advance(ending=True)
        self._restart()

    def _restart(self) -> None:
        self._backlog = Backlog()
        self._searched = 0
        self._peaks: deque[int] = deque()
        self._open: _Open | None = None

    def _search(self, blocks: int) -> None:
        if blocks > 0:
            samples = self._backlog.read(self._searched, self._backlog.stop)
            self._peaks += [self._searched + peak for peak in self._detector.find(samples, blocks)]
            self._searched += blocks * self._detector.hop

    def _advance(self, ending: bool) -> Iterator[Heard]:
        """Deal with the open burst and the peaks in the order of their places."""
        backlog, rate = self._backlog, self._rate
        while True:
            upcoming = self._peaks[0] if self._peaks else self._searched
            # Paths and carrier offset move a peak, so one near the end is the next burst's.
            if self._open and upcoming >= self._open.stop - lead_reader.BEFORE * rate:
                if not ending and backlog.stop < self._needed(self._open):
                    break
                yield self._close(self._open)
            first = upcoming - lead_reader.BEFORE * rate
            last = first + lead_reader.LENGTH * rate
            if not self._peaks or (not ending and backlog.stop < last):
                break
            self._peaks.popleft()
            if self._open and upcoming < self._open.start + LEAD_LENGTH * rate / 2:
                continue
            if found := self._read_lead(first, last):
                if self._open:
                    yield Heard(self._open.header, None)
                self._open = found
        if ending and self._open:
            yield self._close(self._open)
        oldest = min(upcoming, math.floor(self._open.start)) if self._open else upcoming
        backlog.forget(oldest - lead_reader.BEFORE * rate)

    def _read_lead(self, first: int, last: int) -> _Open | None:
        try:
            lead = lead_reader.read_lead(self._backlog.read(first, last), self._rate)
        except ValueError as error:
            self.refusal = str(error)
            return None
        if lead is None:
            return None
        start = first + lead.start * self._rate
        length = LEAD_LENGTH + lead.header.frames * lead.header.layout.frame_length
        shortest = length * (1 - MAX_DRIFT) * self._rate
        return _Open(lead.header, start, math.floor(start + shortest), lead.offset)

    def _needed(self, burst: _Open) -> int:
        """The end of the samples that the matched filter may touch."""
        slack = 2 * MAX_DRIFT * (burst.stop - burst.start) + (SPAN + 2) * self._rate
        return burst.stop + math.ceil(slack)

    def _close(self, burst: _Open) -> Heard:
        self._open = None
        header, backlog, rate = burst.header, self._backlog, self._rate
        first = math.floor(burst.start)
        if backlog.stop < burst.stop or backlog.invalid(first, burst.stop) > MAX_INVALID:
            return Heard(header, None)

        raw = backlog.read(first, min(self._needed(burst), backlog.stop))
        samples = conditioned(raw, burst.offset / rate)
        tones = timing_tones(samples, rate)
        drift = clock_drift(tones)
        # The lead has settled which symbol is which, at its middle. The tones refine the time.
        rough = (burst.start - first) / rate - drift * LEAD_LENGTH / 2
        start = rough + (symbol_time(tones, drift) - rough + 0.5) % 1 - 0.5
        shape = (header.frames, header.layout.frame_length)
        numbers = range(LEAD_LENGTH, LEAD_LENGTH + math.prod(shape))
        symbols = filter_at(samples, rate, start * rate, rate / (1 - drift), numbers)
        return Heard(header, Burst(np.reshape(symbols, shape), burst.offset, drift))
