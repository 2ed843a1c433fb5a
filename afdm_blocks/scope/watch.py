"""Collects the page's data from a run: once, however many tabs are open."""

import threading
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from afdm_blocks.blocks import ErasureFiller, TurboReceiver
from afdm_blocks.kinds import ANTENNA_IQ, ANTENNA_SAMPLES, IQ, SAMPLES, SYMBOLS
from afdm_blocks.runtime import Block, BlockStatus, Frames, Kind, RunError, Running, Tap

#: Seconds between polls of the run, and the minimum between updates of a tab.
PERIOD = 0.5
#: Seconds of each trend that are kept.
HISTORY = 30.0

#: The weight of the newest poll in a block's smoothed figures, which jump at each search.
_SMOOTHING = 0.25
#: Seconds for which a change of settings counts as recent.
_RECENT = 3.0
#: Seconds without a frame, after which the page says so.
_SILENCE = 2.0
#: The load past which a block is taken to hold the link back.
_CPU_BOUND = 0.7

_Report = Mapping[str, Any]


class Rates(NamedTuple):
    """The BER of the frames counted since the last update, `seconds` into the run."""

    seconds: float
    measured: float
    predicted: float | None
    #: After a decoder: the frame error rate, the BER before it, and the turbo rounds a frame.
    fer: float | None = None
    raw: float | None = None
    rounds: float | None = None


class Watch:
    """Taps the last symbols and the last samples of a flowgraph, and follows its last BER sink.

    `samples` is a tap to use in place of the last samples.

    Attributes:
        lock: Hold it to read the rest. From 3.10 on, Bokeh draws on other threads than the poll's.
        status: The run's status at the last poll.
        figures: Each block's status, with the rate, load and queue smoothed.
        counts: The BER sink's report, or nothing.
        symbols, samples: The latest from each tap. With several antennas, the first one's samples.
        failure: Why the run has failed, if it has.
        is_over: Whether the run has ended or the page is closed, so that nothing more will change.
    """

    def __init__(self, running: Running, samples: Tap | None = None) -> None:
        self._running = running
        turbo = [name for name, block in running.blocks.items() if isinstance(block, TurboReceiver)]
        self._symbols = (
            running.tap(turbo[-1], "bits", frames=8) if turbo else _tap_last(running, {SYMBOLS: 8})
        )
        self._samples = samples or _tap_last(
            running, {SAMPLES: 64, ANTENNA_SAMPLES: 64, IQ: 16384, ANTENNA_IQ: 16384}
        )
        given = {kind for block in running.blocks.values() for kind in block.outputs.values()}
        self._has_antennas = not given.isdisjoint({ANTENNA_SAMPLES, ANTENNA_IQ})
        self.lock = threading.Lock()
        self.edges = running.edges
        # From no frames, so that what came before the page was opened is new to it.
        self.status = self._before = replace(
            now := running.status(), blocks=dict.fromkeys(now.blocks, BlockStatus()), finished=False
        )
        self.figures: dict[str, BlockStatus] = {}
        self.counts: _Report = {}
        self.history: deque[Rates] = deque(maxlen=round(HISTORY / PERIOD))
        self.symbols: Frames | None = None
        self.samples: Frames | None = None
        self.failure: str | None = None
        self.is_over = False
        self._change, self._recent_until, self._last_flow = None, 0.0, 0.0

    @property
    def just_changed(self) -> bool:
        """Whether a change of settings has reached the symbols in the last few seconds."""
        return self.status.seconds < self._recent_until

    @property
    def cpu_bound(self) -> bool:
        """Whether a block works nearly all the time."""
        return any(each.load > _CPU_BOUND for each in self.figures.values())

    @property
    def silent_for(self) -> float:
        """Seconds since frames last came, or 0 if that is no more than an ordinary pause."""
        seconds = self.status.seconds - self._last_flow
        return seconds if seconds >= _SILENCE and not self.status.finished else 0.0

    @property
    def frames_lost(self) -> int:
        """Those that the sink has missed, and those that an `ErasureFiller` has stood in for."""
        fillers = (b for b in self._running.blocks.values() if isinstance(b, ErasureFiller))
        reports = (self.counts, *(self.status[each] for each in fillers))
        return sum(report.get("frames_lost", 0) for report in reports)

    def sample(self) -> None:
        """Poll the run."""
        with self.lock:
            if self.is_over:
                return
            self._before, self.status = self.status, self._running.status()
            self.is_over = self.status.finished
            self._read_taps()
            self._follow_blocks()
            if self._flows():
                self._last_flow = self.status.seconds
            if self.status.finished:
                try:
                    self._running.wait()
                except RunError as error:
                    self.failure = str(error)
            self._record()

    def close(self) -> None:
        """Poll for the last time, and remove the taps."""
        self.sample()
        with self.lock:
            self.is_over = True
        for tap in (self._symbols, self._samples):
            if tap:
                tap.close()

    def _record(self) -> None:
        """Add what is new in `status` to the trends: here, the BER since the last poll."""
        before = self.counts
        reports = (each.report for each in reversed(list(self.status.blocks.values())))
        self.counts = counts = next((r for r in reports if {"bits", "bit_errors"} <= r.keys()), {})
        if bits := counts.get("bits", 0) - before.get("bits", 0):
            errors = counts["bit_errors"] - before.get("bit_errors", 0)
            predicted = _predicted_between(before, counts)
            coded = _coded_rates(before, counts) if "raw_ber" in counts else ()
            self.history.append(Rates(self.status.seconds, errors / bits, predicted, *coded))

    def _flows(self) -> bool:
        """Whether frames have come since the poll before."""
        return any(map(self._has_moved, self.status.blocks))

    def _has_moved(self, block: Block | str) -> bool:
        """Whether that block has had frames since the poll before, and so has a new report."""
        return self.status.of(block).frames != self._before.of(block).frames

    def _read_taps(self) -> None:
        if self._symbols and (frames := self._symbols.latest):
            # A turbo receiver gives bits, with their symbols in a column.
            self.symbols = frames.with_data(frames.columns.get("symbols", frames.data))
            if (change := frames.tags.get("change")) != self._change:
                self._change, self._recent_until = change, self.status.seconds + _RECENT
        if self._samples and (frames := self._samples.latest):
            self.samples = frames.with_data(frames.data[:, 0]) if self._has_antennas else frames

    def _follow_blocks(self) -> None:
        # A finished run's figures are already those of the whole run.
        span = 0 if self.status.finished else self.status.seconds - self._before.seconds
        for name, now in self.status.blocks.items():
            old = self.figures.get(name)
            self.figures[name] = _smoothed(old, now, span) if old and old.frames and span else now


def _tap_last(running: Running, frames: Mapping[Kind, int]) -> Tap | None:
    for name, block in reversed(running.blocks.items()):
        for port, kind in block.outputs.items():
            if kind in frames:
                return running.tap(name, port, frames=frames[kind])
    return None


def _smoothed(old: BlockStatus, now: BlockStatus, seconds: float) -> BlockStatus:
    # The block's own rate covers only part of the time since the last poll.
    now = replace(now, rate=(now.frames - old.frames) / seconds)
    names = ("rate", "load", "queue")
    return replace(
        now, **{n: (1 - _SMOOTHING) * getattr(old, n) + _SMOOTHING * getattr(now, n) for n in names}
    )


def _coded_rates(before: _Report, now: _Report) -> list[float | None]:
    frames, errors = (now[key] - before.get(key, 0) for key in ("frames", "frame_errors"))
    means = (_mean_between(before, now, key) for key in ("raw_ber", "turbo_rounds"))
    return [errors / frames, *means]


def _mean_between(before: _Report, now: _Report, key: str) -> float | None:
    """The mean of `key` between two reports, which give its running mean over the frames."""
    if now.get(key) is None:
        return None
    total = now[key] * now["frames"] - (before.get(key) or 0) * before.get("frames", 0)
    return float(max(0.0, total) / (now["frames"] - before.get("frames", 0)))


def _predicted_between(before: _Report, now: _Report) -> float | None:
    """The predicted BER of the frames between two reports, if every one of them has one."""

    def sums(report: _Report) -> tuple[float, int]:
        if report.get("predicted_ber") is not None:
            return report["predicted_ber"] * report["bits"], report["bits"]
        return report.get("predicted_errors", 0), report.get("predicted_bits", 0)

    errors, bits = (new - old for old, new in zip(sums(before), sums(now), strict=True))
    return max(0.0, errors) / bits if bits == now["bits"] - before.get("bits", 0) else None
