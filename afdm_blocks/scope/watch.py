"""Collects the page's data from a run: once, however many tabs are open."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from afdm_blocks.blocks import TurboReceiver
from afdm_blocks.kinds import IQ, SAMPLES, SYMBOLS
from afdm_blocks.runtime import BlockStatus, Frames, Kind, Running, Tap

#: Seconds between looks at the run, and the least between updates of a tab.
PERIOD = 0.5
#: Seconds of BER that are kept.
HISTORY = 30.0

#: The weight of the newest look in a block's figures. A search makes them jump.
_NEWEST = 0.25
#: Seconds for which a change of settings counts as recent.
_RECENT = 3.0
#: The load past which a block is taken to hold the link back.
_FLAT_OUT = 0.7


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

    Attributes:
        status: At the last look.
        figures: Each block's, with the rate, load and queue smoothed.
        counts: The BER sink's report, or nothing.
    """

    def __init__(self, running: Running) -> None:
        self._running = running
        turbo = [name for name, block in running.blocks.items() if isinstance(block, TurboReceiver)]
        self._symbols = (
            running.tap(turbo[-1], "bits", frames=8) if turbo else _tap_last(running, {SYMBOLS: 8})
        )
        self._samples = self._tap_samples()
        self.edges = running.edges
        self.status = running.status()
        self.figures: dict[str, BlockStatus] = {}
        self.counts: Mapping[str, Any] = {}
        self.history: deque[Rates] = deque(maxlen=round(HISTORY / PERIOD))
        self._change, self._recent_until = None, 0.0

    def _tap_samples(self) -> Tap | None:
        return _tap_last(self._running, {SAMPLES: 64, IQ: 16384})

    @property
    def symbols(self) -> Frames | None:
        frames = self._symbols.latest if self._symbols else None
        # A turbo receiver gives bits, with their symbols in a column.
        return frames and frames.with_data(frames.columns.get("symbols", frames.data))

    @property
    def samples(self) -> Frames | None:
        return self._samples.latest if self._samples else None

    @property
    def just_changed(self) -> bool:
        """Whether a change of settings has reached the symbols in the last few seconds."""
        if self.symbols and (change := self.symbols.tags.get("change")) != self._change:
            self._change, self._recent_until = change, self.status.seconds + _RECENT
        return self.status.seconds < self._recent_until

    @property
    def flat_out(self) -> bool:
        """Whether a block works nearly all the time."""
        return any(each.load > _FLAT_OUT for each in self.figures.values())

    def sample(self) -> None:
        """Take a look."""
        then, self.status = self.status.seconds, self._running.status()
        span = self.status.seconds - then
        counts: Mapping[str, Any] = {}
        for name, now in self.status.blocks.items():
            old = self.figures.get(name)
            self.figures[name] = _smoothed(old, now, span) if old and old.frames and span else now
            if {"bits", "bit_errors"} <= now.report.keys():
                counts = now.report
        before, self.counts = self.counts, counts
        if bits := counts.get("bits", 0) - before.get("bits", 0):
            errors = counts["bit_errors"] - before.get("bit_errors", 0)
            predicted = None
            if counts.get("predicted_ber") is not None:
                predicted = max(0.0, _predicted_errors(counts) - _predicted_errors(before)) / bits
            coded = _coded_rates(before, counts) if "raw_ber" in counts else ()
            self.history.append(Rates(self.status.seconds, errors / bits, predicted, *coded))

    def close(self) -> None:
        for tap in (self._symbols, self._samples):
            if tap:
                tap.close()


def _tap_last(running: Running, frames: Mapping[Kind, int]) -> Tap | None:
    for name, block in reversed(running.blocks.items()):
        for port, kind in block.outputs.items():
            if kind in frames:
                return running.tap(name, port, frames=frames[kind])
    return None


def _smoothed(old: BlockStatus, now: BlockStatus, seconds: float) -> BlockStatus:
    # The block's own rate covers only part of the time since the last look.
    now = replace(now, rate=(now.frames - old.frames) / seconds)
    names = ("rate", "load", "queue")
    return replace(
        now, **{n: (1 - _NEWEST) * getattr(old, n) + _NEWEST * getattr(now, n) for n in names}
    )


def _coded_rates(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[float]:
    then = before.get("frames", 0)
    sums = [now["frame_errors"] - before.get("frame_errors", 0)]
    for mean in filter(now.__contains__, ("raw_ber", "turbo_rounds")):
        sums.append(max(0.0, now[mean] * now["frames"] - before.get(mean, 0) * then))
    return [each / (now["frames"] - then) for each in sums]


def _predicted_errors(counts: Mapping[str, Any]) -> float:
    return float((counts.get("predicted_ber") or 0) * counts.get("bits", 0))
