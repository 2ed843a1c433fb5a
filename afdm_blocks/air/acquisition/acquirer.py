"""Burst acquisition: from a continuous stream of raw samples to the frames of each burst."""

import math
import statistics
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from afdm_blocks.air.acquisition import doppler_rate, preamble_receiver
from afdm_blocks.air.acquisition.conditioning import conditioned
from afdm_blocks.air.acquisition.sample_buffer import SampleBuffer
from afdm_blocks.air.acquisition.timing import (
    MAX_DRIFT,
    ClockTracker,
    clock_drift,
    cut_frames,
    far_drift,
    timing_tones,
)
from afdm_blocks.air.format.burst import burst_slots
from afdm_blocks.air.format.header import Header
from afdm_blocks.air.format.preamble import HEADER_LENGTH, PREAMBLE_LENGTH
from afdm_blocks.air.format.pulse import check_oversampling, span
from afdm_blocks.checks import Array

#: A burst with more invalid samples than this is dropped. Fewer do no more harm than noise.
MAX_INVALID = 8
#: Detector blocks per call, few enough to stay in the CPU's cache.
_BLOCKS = 16
#: Samples that are taken in at a time, which bounds the memory.
_CHUNK = 2**16
#: Bursts over which the SFO is judged, and the preamble's timing uncertainty in symbols.
_SFO_BURSTS, _JITTER = 32, 6
#: A Doppler rate is removed only if that makes the pilots' spectrum so many times as sharp.
_SHARPER = 1.2


class Burst(NamedTuple):
    """A burst's frames at the symbol rate and about unit power, with CFO and SFO corrected.

    Attributes:
        samples: (frames, prefix + n).
        offset: The carrier offset (CFO), in cycles per symbol.
        drift: The clock offset (SFO): the fraction by which the receiver's sample clock is fast.
    """

    samples: Array
    offset: float
    drift: float


class Heard(NamedTuple):
    """A decoded header, and its burst: None if that was cut off or had too many invalid samples."""

    header: Header
    burst: Burst | None


class OpenBurst(NamedTuple):
    """A burst whose header has been decoded. `start` and `stop` are sample indices.

    `offset` is the CFO at its start, and `move` how far that has moved by its end.
    """

    header: Header
    start: float
    stop: int
    offset: float
    move: float = 0.0


class Acquirer:
    """Finds bursts at any gain, DC offset and timing, whatever the sizes of the chunks fed.

    If the next burst does not follow directly, a burst's own samples are searched too, so that a
    truncated burst does not hide the next.

    Attributes:
        tracking: For a two-way link's short bursts. Each is given as soon as its samples are in,
            and is resampled with the SFO that its transmitter's bursts so far have shown.
            Otherwise each burst is acquired on its own.
        invalid: The number of samples that were NaN, infinite or beyond 1e30.
        refusal: Why the latest header with a correct CRC was rejected, or None.
    """

    def __init__(self, oversampling: int) -> None:
        self.oversampling = oversampling
        self.invalid, self.tracking = 0, False
        self._clocks = ClockTracker()
        self.refusal: str | None = None
        self._drifts: deque[float] = deque(maxlen=_SFO_BURSTS)
        self._spacing_drifts: deque[float] = deque(maxlen=_SFO_BURSTS)
        self._restart()

    @property
    def drift_beyond(self) -> float | None:
        """The SFO, if the latest bursts or their spacing show one beyond `MAX_DRIFT`."""
        for estimates, least in ((self._drifts, 1), (self._spacing_drifts, 2)):
            if len(estimates) >= least:
                drift = min(
                    statistics.median_low(estimates), statistics.median_high(estimates), key=abs
                )
                if abs(drift) > MAX_DRIFT:
                    return drift
        return None

    @property
    def oversampling(self) -> int:
        """Samples per symbol. It may be changed after `finish`."""
        return self._rate

    @oversampling.setter
    def oversampling(self, oversampling: int) -> None:
        self._rate = check_oversampling(oversampling)
        self._detector = preamble_receiver.preamble_detector(self._rate)

    @property
    def period(self) -> float:
        """Input samples per symbol."""
        return self._rate

    def feed(self, samples: Array) -> Iterator[Heard]:
        """Take the next samples, and yield the bursts that they complete."""
        for start in range(0, len(samples), _CHUNK):
            # A copy, since the caller may reuse its array.
            self._append(np.array(samples[start : start + _CHUNK], "c8"))
            yield from self._advance(ending=False)
            if self.tracking and self._open and self._last_sample(self._open) <= self._buffer.stop:
                yield self._close(self._open)
            oldest = math.floor(self._open.start) if self._open else self._upcoming
            self._buffer.discard(oldest - preamble_receiver.READ_BEFORE * self._rate)

    def finish(self) -> Iterator[Heard]:
        """End the stream, or mark a gap in it, and yield the bursts still in the buffer."""
        yield from self._advance(ending=True)
        if self._open:
            yield self._close(self._open)
        self._restart()

    def _append(self, samples: Array) -> None:
        self.invalid += self._buffer.append(samples)

    def _restart(self) -> None:
        self._buffer = SampleBuffer()
        self._searched = 0
        self._peaks: deque[int] = deque()
        self._open: OpenBurst | None = None
        self._previous: OpenBurst | None = None
        self._expected: int | None = None

    @property
    def _upcoming(self) -> int:
        """The earliest sample at which a burst not yet found can begin."""
        return self._peaks[0] if self._peaks else self._searched

    def _advance(self, ending: bool) -> Iterator[Heard]:
        """Run the state machine until it needs samples that have not arrived."""
        while True:
            burst, expected = self._open, self._expected
            # Multipath and CFO shift a peak, so one near the end belongs to the next burst.
            if burst and self._upcoming >= burst.stop - preamble_receiver.READ_BEFORE * self._rate:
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
            stop = self._searched + (blocks - 1) * detector.hop + detector.block
            samples = self._buffer.read(self._searched, min(stop, self._buffer.stop), padded=True)
            self._peaks += [self._searched + peak for peak in detector.find(samples, blocks)]
            self._searched += blocks * detector.hop
        return blocks > 0

    def _holds_preamble(self, index: int) -> bool:
        after = preamble_receiver.READ_LENGTH - preamble_receiver.READ_BEFORE
        return index + after * self._rate <= self._buffer.stop

    def _read_preamble(self, index: int) -> OpenBurst | None:
        rate, first = self._rate, index - preamble_receiver.READ_BEFORE * self._rate
        stop = first + preamble_receiver.READ_LENGTH * rate
        try:
            samples = self._buffer.read(first, stop, padded=True)
            preamble = preamble_receiver.read_preamble(samples, rate)
        except ValueError as error:
            self.refusal = str(error)
            return None
        if preamble is None:
            return None
        header, start = preamble.header, first + preamble.start * rate
        length = PREAMBLE_LENGTH + header.frames * header.layout.frame_length
        shortest = length * (1 - MAX_DRIFT) * rate
        return OpenBurst(header, start, math.floor(start + shortest), preamble.offset)

    def _begin(self, burst: OpenBurst) -> None:
        layout, start = burst.header.layout, math.floor(burst.start)
        length = burst_slots(layout, burst.header.frames) * layout.frame_length
        if self._previous and burst.header.follows(self._previous.header, directly=True):
            due = burst_slots(layout, self._previous.header.frames) * layout.frame_length
            excess = (burst.start - self._previous.start) / self._rate - due
            # Anything larger is a pause, or lost samples.
            is_off = MAX_DRIFT * due + _JITTER < abs(excess) < 0.01 * due
            self._spacing_drifts.append(excess / due if is_off else 0.0)
        self._previous = burst
        following = start + (length + layout.prefix // 2) * self._rate
        self._open, self._expected = burst, None if self.tracking else following
        self._searched = start + PREAMBLE_LENGTH // 2 * self._rate
        self._peaks.clear()

    def _close(self, burst: OpenBurst) -> Heard:
        self._open = None
        header, buffer, rate = burst.header, self._buffer, self._rate
        first = math.floor(burst.start)
        if buffer.stop < burst.stop or buffer.count_invalid(first, burst.stop) > MAX_INVALID:
            return Heard(header, None)

        frames, drift = self._cut(burst, 0.0)
        if rough := doppler_rate.rough_rate(frames, header):
            steadied, its_drift = self._cut(burst, rough)
            rest, sharpness = doppler_rate.residual_rate(steadied, header)
            if sharpness > _SHARPER * doppler_rate.sharpness(frames, header, np.zeros(1))[0]:
                frames = doppler_rate.without_rate(steadied, rest, HEADER_LENGTH / 2, 1)
                drift = its_drift
                self._carrier_moved((rough + rest) * (burst.stop - first) / rate)
        self._drifts.append(drift)
        return Heard(header, Burst(frames, burst.offset, drift))

    def _cut(self, burst: OpenBurst, carrier_rate: float) -> tuple[Array, float]:
        """The burst's frames without its CFO and that Doppler rate, and its SFO."""
        header, buffer, rate = burst.header, self._buffer, self._rate
        first = math.floor(burst.start)

        def read(drift: float) -> Array:
            raw = buffer.read(first, min(self._last_sample(burst, drift), buffer.stop), padded=True)
            clean = conditioned(raw, burst.offset / rate)
            if not carrier_rate:
                return clean
            # The CFO is that at the middle of the header.
            early = HEADER_LENGTH / 2 - PREAMBLE_LENGTH
            return doppler_rate.without_rate(clean, carrier_rate, early, rate)

        samples = read(MAX_DRIFT)
        tones = timing_tones(samples, rate, header.rolloff)
        if self.tracking:
            drift = self._clocks.update(header.stream, tones)
        elif far := far_drift(tones, drift := clock_drift(tones)):
            drift, samples = far, read(abs(far))
        start = (burst.start - first) / rate
        return cut_frames(samples, rate, header, start, tones, drift, is_known=self.tracking)

    def _last_sample(self, burst: OpenBurst, drift: float = MAX_DRIFT) -> int:
        """The index after the last sample that the burst's frames need, at up to that SFO."""
        slack = (MAX_DRIFT + drift) * (burst.stop - math.floor(burst.start))
        slack += (span(burst.header.rolloff) + 2 + burst.header.layout.prefix // 2) * self._rate
        return burst.stop + math.ceil(slack)

    def _carrier_moved(self, move: float) -> None:
        """Called with the change of the CFO during a burst, for a subclass to follow."""
