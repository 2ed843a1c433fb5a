"""Blind acquisition: an `Acquirer` that first searches for the symbol rate and the carrier."""

import math
import time
from collections import deque
from collections.abc import Iterator

from afdm_blocks.air.acquisition.acquirer import Acquirer, Heard, OpenBurst
from afdm_blocks.air.acquisition.blind import preamble_search
from afdm_blocks.air.acquisition.blind.band_and_symbol_rate import BINS, SpectrumScan
from afdm_blocks.air.acquisition.blind.band_search import HOP, WINDOW, BandSearch, refine_hypothesis
from afdm_blocks.air.acquisition.blind.classification import (
    Classification,
    Level,
    classify,
    measure_level,
)
from afdm_blocks.air.acquisition.blind.down_converter import DownConverter
from afdm_blocks.air.acquisition.blind.hypothesis import NEARBY, Hypothesis, SearchHints, same_rate
from afdm_blocks.air.acquisition.preamble_receiver import MAX_OFFSET
from afdm_blocks.air.acquisition.sample_buffer import SampleBuffer
from afdm_blocks.air.format.header import Header
from afdm_blocks.checks import Array

#: Samples that are kept during a search, to be replayed once the signal is found.
HISTORY = 2**22
#: Hops from one measurement to the next, once the signal is found.
_CHECKUP = 16
#: Seconds by which the search may run ahead of its `time_budget`.
_CREDIT = 0.5
#: Symbols before a burst from which it is replayed.
_MARGIN = 256
#: The CFO in cycles per symbol past which the receiver retunes.
_RETUNE = 0.75 * MAX_OFFSET


class BlindAcquirer(Acquirer):
    """Receives under one rate and CFO hypothesis, and searches the band until a header decodes.

    It then stays on that signal, and retunes between bursts when its carrier nears the limit of
    the CFO range. Only a carrier that was lost there is searched for again, nearby. Under the
    default hypothesis, samples are not resampled.

    Attributes:
        hints: What is known of the signal beforehand.
        hypothesis: The hypothesis in use.
        time_budget: Mean seconds per sample that the search may take. It skips search windows
            to keep to that. None skips none.
        found: Whether it has decoded a header.
        level: The latest measurement of the input's level.
        classification: The most informative classification of the samples that held no header.
    """

    def __init__(self, oversampling: int) -> None:
        super().__init__(oversampling)
        self.found, self.level = False, Level()
        self.classification: Classification | None = None
        self.time_budget: float | None = None
        self._credit = _CREDIT
        self._recent: deque[Classification] = deque(maxlen=_CHECKUP)
        self._snr: float | None = None
        self.hints = SearchHints((float(oversampling),))
        self.hypothesis, self._verified, self._near_limit = self.hints.first, False, False
        self._begin_stream()

    @property
    def period(self) -> float:
        return self.hypothesis.period

    @property
    def recent(self) -> Classification | None:
        """The most informative classification of the latest samples, unless they held a header."""
        return max(reversed(self._recent), key=lambda each: each.rank, default=None)

    def expect(self, hints: SearchHints) -> None:
        """Use these hints. If their first hypothesis is a new one, call `finish` before."""
        if hints.first != self.hints.first:
            self.hypothesis = hints.first
            self.found = self._verified = self._near_limit = False
        self.hints = hints

    def feed(self, samples: Array) -> Iterator[Heard]:
        while len(samples):
            room = HOP - self._history.stop % HOP
            piece, samples = samples[:room], samples[room:]
            self.invalid += self._history.append(piece)
            yield from self._checked(self._receive(piece))
            if len(piece) == room:
                yield from self._search_window(ending=False)
                kept = HISTORY if self._near_limit or not self._verified else WINDOW
                self._history.discard(self._history.stop - kept)

    def finish(self) -> Iterator[Heard]:
        yield from self._search_window(ending=True)
        while True:
            hypothesis = self.hypothesis
            yield from self._checked(self._drain())
            if self.hypothesis == hypothesis:
                break
        self._begin_stream()

    def _begin_stream(self) -> None:
        self._history = SampleBuffer()
        self._band_search = BandSearch(self._history)
        #: The latest burst with a header. Its `start` and `stop` count input samples.
        self._latest: OpenBurst | None = None
        self._converter: DownConverter | None = None
        self._origin = 0

    def _append(self, samples: Array) -> None:
        """Count no invalid samples here, since these may be resampled or replayed."""
        self._buffer.append(samples)

    def _receive(self, piece: Array, replay: bool = False) -> Iterator[Heard]:
        if self._converter is None and self.hypothesis != Hypothesis(self.oversampling):
            start = min(self._origin, self._history.stop - HOP)
            first = self._history.read(start, max(start, 0) + HOP)
            dc = complex(first.mean(dtype=complex)) if replay else None
            self._converter = DownConverter(self.hypothesis, self.oversampling, dc)
        return super().feed(self._converter.feed(piece) if self._converter else piece)

    def _drain(self) -> Iterator[Heard]:
        if self._converter:
            yield from super().feed(self._converter.finish())
        yield from super().finish()

    def _checked(self, all_heard: Iterator[Heard]) -> Iterator[Heard]:
        """Add the hypothesis's carrier to each CFO. Restart if the first burst's rate is wrong."""
        for heard in all_heard:
            if not self._verified and (better := self._verify(heard.header)) != self.hypothesis:
                yield from self._switch(better, self._history.start)
                return
            if heard.burst and self.hypothesis.frequency:
                offset = heard.burst.offset + self.hypothesis.frequency * self.hypothesis.period
                heard = heard._replace(burst=heard.burst._replace(offset=offset))
            yield heard
            latest = self._latest
            if heard.burst and latest and abs(offset := latest.offset + latest.move) > _RETUNE:
                start = latest.stop - round(_MARGIN * self.period)
                carrier = self.hypothesis.frequency + offset / self.period
                retuned = self.hypothesis._replace(frequency=(carrier + 0.5) % 1 - 0.5)
                yield from self._switch(retuned, start, latest._replace(offset=0.0, move=0.0))
                return

    def _carrier_moved(self, move: float) -> None:
        if self._latest:
            self._latest, self._near_limit = self._latest._replace(move=move), True

    def _verify(self, header: Header) -> Hypothesis:
        assert self._latest is not None
        self._verified, stop = True, self._latest.stop
        start = int(self._latest.start) - round(_MARGIN * self.period)
        samples = self._history.read(max(start, stop - HISTORY // 2), stop)
        if len(samples) < BINS:
            return self.hypothesis
        self.level = measure_level(samples[-HOP // 4 :])
        carrier = self.hypothesis.frequency + self._latest.offset / self.period
        centred = self.hypothesis._replace(frequency=carrier)
        better = refine_hypothesis(samples, header, centred, self.hints)
        return self.hypothesis if better == centred else better

    def _switch(
        self, hypothesis: Hypothesis, start: int, latest: OpenBurst | None = None
    ) -> Iterator[Heard]:
        """Switch to `hypothesis`, and replay the history from that sample on, after `latest`."""
        self._restart()
        self.hypothesis, self._converter, self._latest = hypothesis, None, latest
        self._origin = max(start, self._history.start)
        for piece in self._history.chunks(self._origin, self._history.stop):
            yield from self._checked(self._receive(piece, replay=True))
            if self.hypothesis != hypothesis:
                return

    def _search_window(self, ending: bool) -> Iterator[Heard]:
        """Measure the latest samples, and search them if they held no header."""
        stop, latest = self._history.stop, self._latest
        quiet = latest is None or latest.stop < stop - WINDOW
        searching = quiet and (not self.found or self._near_limit)
        if not searching and (ending or stop % (_CHECKUP * HOP)):
            return
        if stop < 2 * BINS:
            return
        if not quiet:
            self.level = measure_level(self._history.read(stop - HOP // 16, stop))
            return
        earned = math.inf if self.time_budget is None else self.time_budget * (stop % HOP or HOP)
        self._credit, began = min(_CREDIT, self._credit + earned), time.thread_time()
        if self._credit > 0:
            hypothesis = self._scan_spectrum(searching, ending)
            self._credit -= time.thread_time() - began
            if hypothesis:
                since = latest.stop - round(_MARGIN * self.period) if latest else 0
                yield from self._switch(hypothesis, since)

    def _scan_spectrum(self, searching: bool, ending: bool) -> Hypothesis | None:
        """Return another hypothesis under which a header decodes, or else classify the input."""
        samples = self._history.read(self._history.stop - WINDOW, self._history.stop)
        spectrum_scan = SpectrumScan(samples)
        due = searching and self._band_search.due(spectrum_scan)
        if searching and not self.hints.complete and (hypothesis := self._other_hypothesis(ending)):
            return hypothesis
        if due or not searching or self._snr:
            self.level = measure_level(samples[::7])
            self._note(classify(spectrum_scan, self.level, self._snr), alone=not searching)
        elif self._recent:
            self._recent.append(self._recent[-1])
        return None

    def _other_hypothesis(self, ending: bool) -> Hypothesis | None:
        here = self.hypothesis
        for hypothesis, snr, decoded in self._band_search.scan(self.hints, ending):
            same_mirroring = hypothesis.mirrored == here.mirrored
            apart = here.distance(hypothesis.frequency) if same_mirroring else math.inf
            if not self.hints.allow(hypothesis) or (self.found and apart > NEARBY):
                continue
            if not decoded:
                self._snr = max(snr, self._snr or 0)
            elif apart < MAX_OFFSET / 2 and same_rate(hypothesis.period, here.period):
                return None  # The present hypothesis is about to decode it, or has rejected it.
            else:
                return hypothesis._replace(period=here.period) if self.found else hypothesis
        return None

    def _note(self, classification: Classification, alone: bool) -> None:
        self._snr = None
        if alone:
            self._recent.clear()
        self._recent.append(classification)
        if self.classification is None or classification.rank >= self.classification.rank:
            self.classification = classification

    def _read_preamble(self, index: int) -> OpenBurst | None:
        burst = super()._read_preamble(index)
        near_latest = self._latest and self._input_index(index) < self._latest.stop + HOP
        if burst is None and not near_latest:
            first = index - preamble_search.BEFORE * self.oversampling
            stop = first + preamble_search.LENGTH * self.oversampling
            samples = self._buffer.read(first, stop, padded=True)
            if seen := preamble_search.match_training(samples, self.oversampling):
                self._snr = max(seen.snr, self._snr or 0)
        return burst

    def _begin(self, burst: OpenBurst) -> None:
        super()._begin(burst)
        start, stop = self._input_index(burst.start), self._input_index(burst.stop)
        self._latest = burst._replace(start=start, stop=stop)
        self.found, self._near_limit = True, abs(burst.offset) > MAX_OFFSET / 2
        self._snr = None
        self._recent.clear()

    def _input_index(self, index: float) -> int:
        """The index in the input stream of the acquirer's sample at `index`."""
        return self._origin + math.floor(index * self.period / self.oversampling)
