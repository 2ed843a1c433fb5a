"""From an unbroken stream of raw samples to the frames of the bursts in it."""

import math
import statistics
from collections import deque
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from afdm_blocks.air.acquisition import preamble_reader
from afdm_blocks.air.acquisition.conditioning import conditioned
from afdm_blocks.air.acquisition.frame_extraction import cut_frames
from afdm_blocks.air.acquisition.preamble_detector import PreambleDetector
from afdm_blocks.air.acquisition.sample_buffer import SampleBuffer
from afdm_blocks.air.acquisition.timing import MAX_DRIFT, clock_drift, far_drift, timing_tones
from afdm_blocks.air.format.burst import burst_slots
from afdm_blocks.air.format.header import Header
from afdm_blocks.air.format.preamble import PREAMBLE_LENGTH
from afdm_blocks.air.format.pulse import SPAN, check_oversampling
from afdm_blocks.checks import Array

#: A burst with more invalid samples than this is given up. Fewer do no more harm than noise.
MAX_INVALID = 8
#: Blocks of the detector that are worked on together, which keeps them in the cache.
_BLOCKS = 16
#: Samples that are taken in at a time, which bounds the memory.
_PIECE = 2**16
#: Bursts that the clock is judged on, and symbols by which the lead may misplace one.
_JUDGED, _JITTER = 32, 6
_detector = cache(PreambleDetector)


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

    Each burst is worked out alone. If the next is not right behind it, the search goes back over
    it, so one that breaks off does not hide the next.

    Attributes:
        invalid: Samples that were NaN, infinite or beyond 1e30.
        refusal: Why the last header whose CRC held could not be used, if any could not.
    """

    def __init__(self, oversampling: int) -> None:
        self.oversampling = oversampling
        self.invalid = 0
        self.refusal: str | None = None
        self._drifts: deque[float] = deque(maxlen=_JUDGED)
        self._stretches: deque[float] = deque(maxlen=_JUDGED)
        self._restart()

    @property
    def drift_beyond(self) -> float | None:
        """The clock's drift, if the latest bursts or their spacing put it past the limit."""
        for seen, least in ((self._drifts, 1), (self._stretches, 2)):
            if len(seen) >= least:
                drift = min(statistics.median_low(seen), statistics.median_high(seen), key=abs)
                if abs(drift) > MAX_DRIFT:
                    return drift
        return None

    @property
    def oversampling(self) -> int:
        """Samples a symbol. It may be changed after `finish`."""
        return self._rate

    @oversampling.setter
    def oversampling(self, oversampling: int) -> None:
        self._rate = check_oversampling(oversampling)
        self._detector = _detector(self._rate)

    @property
    def period(self) -> float:
        """Samples that are fed for each symbol."""
        return self._rate

    def feed(self, samples: Array) -> Iterator[Heard]:
        """Take the next samples, and give the bursts that they complete."""
        for start in range(0, len(samples), _PIECE):
            self.invalid += self._buffer.append(samples[start : start + _PIECE])
            yield from self._advance(ending=False)
            oldest = math.floor(self._open.start) if self._open else self._upcoming
            self._buffer.forget(oldest - preamble_reader.BEFORE * self._rate)

    def finish(self) -> Iterator[Heard]:
        """End the stream, or mark a break in it, and give what was held back."""
        yield from self._advance(ending=True)
        if self._open:
            yield self._close(self._open)
        self._restart()

    def _restart(self) -> None:
        self._buffer = SampleBuffer()
        self._searched = 0
        self._peaks: deque[int] = deque()
        self._open: _Open | None = None
        self._begun: _Open | None = None
        self._expected: int | None = None

    @property
    def _upcoming(self) -> int:
        """No burst that is still to be found begins before this."""
        return self._peaks[0] if self._peaks else self._searched

    def _advance(self, ending: bool) -> Iterator[Heard]:
        """Work on until a step needs samples that have not come."""
        while True:
            burst, expected = self._open, self._expected
            # Paths and carrier offset move a peak, so one near the end is the next burst's.
            if burst and self._upcoming >= burst.stop - preamble_reader.BEFORE * self._rate:
                yield self._close(burst)
            elif expected is None and not self._peaks:
                if not self._search(ending):
                    return
            elif not ending and not self._holds_preamble(expected or self._upcoming):
                return
            elif burst and expected:
                self._expected, found = None, self._read_preamble(expected)
                if found and found.header.follows(burst.header, directly=True):
                    yield self._close(burst)
                    self._begin(found)
            elif found := self._read_preamble(self._peaks.popleft()):
                if burst:
                    yield Heard(burst.header, None)
                self._begin(found)

    def _search(self, ending: bool) -> bool:
        detector, unsearched = self._detector, self._buffer.stop - self._searched
        blocks = (unsearched - (1 if ending else detector.block)) // detector.hop + 1
        if (blocks := min(blocks, _BLOCKS)) > 0:
            samples = self._buffer.read(self._searched, self._buffer.stop)
            self._peaks += [self._searched + peak for peak in detector.find(samples, blocks)]
            self._searched += blocks * detector.hop
        return blocks > 0

    def _holds_preamble(self, place: int) -> bool:
        return (
            place + (preamble_reader.LENGTH - preamble_reader.BEFORE) * self._rate
            <= self._buffer.stop
        )

    def _read_preamble(self, place: int) -> _Open | None:
        rate, first = self._rate, place - preamble_reader.BEFORE * self._rate
        try:
            samples = self._buffer.read(first, first + preamble_reader.LENGTH * rate)
            lead = preamble_reader.read_preamble(samples, rate)
        except ValueError as error:
            self.refusal = str(error)
            return None
        if lead is None:
            return None
        start = first + lead.start * rate
        length = PREAMBLE_LENGTH + lead.header.frames * lead.header.layout.frame_length
        shortest = length * (1 - MAX_DRIFT) * rate
        return _Open(lead.header, start, math.floor(start + shortest), lead.offset)

    def _begin(self, burst: _Open) -> None:
        layout, start = burst.header.layout, math.floor(burst.start)
        length = burst_slots(layout, burst.header.frames) * layout.frame_length
        if self._begun and burst.header.follows(self._begun.header, directly=True):
            due = burst_slots(layout, self._begun.header.frames) * layout.frame_length
            excess = (burst.start - self._begun.start) / self._rate - due
            # Anything larger is a pause, or lost samples.
            is_off = MAX_DRIFT * due + _JITTER < abs(excess) < 0.01 * due
            self._stretches.append(excess / due if is_off else 0.0)
        self._begun = burst
        self._open, self._expected = burst, start + (length + layout.prefix // 2) * self._rate
        self._searched = start + PREAMBLE_LENGTH // 2 * self._rate
        self._peaks.clear()

    def _close(self, burst: _Open) -> Heard:
        self._open = None
        header, backlog, rate = burst.header, self._buffer, self._rate
        first = math.floor(burst.start)
        if backlog.stop < burst.stop or backlog.invalid(first, burst.stop) > MAX_INVALID:
            return Heard(header, None)

        def read(drift: float) -> Array:
            slack = (MAX_DRIFT + drift) * (burst.stop - first)
            slack += (SPAN + 2 + header.layout.prefix // 2) * rate
            raw = backlog.read(first, min(burst.stop + math.ceil(slack), backlog.stop))
            return conditioned(raw, burst.offset / rate)

        samples = read(MAX_DRIFT)
        tones = timing_tones(samples, rate)
        drift = clock_drift(tones)
        if far := far_drift(tones, drift):
            drift, samples = far, read(abs(far))
        frames, drift = cut_frames(
            samples, rate, header, (burst.start - first) / rate, tones, drift
        )
        self._drifts.append(drift)
        return Heard(header, Burst(frames, burst.offset, drift))
