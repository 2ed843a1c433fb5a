"""Collects the page's data from a run: once, however many tabs are open."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from afdm_blocks.blocks import TurboReceiver
from afdm_blocks.kinds import ANTENNA_IQ, ANTENNA_SAMPLES, IQ, SAMPLES, SYMBOLS
from afdm_blocks.runtime import BlockStatus, Frames, Kind, Running, Tap

#: Seconds between polls of the run, and the minimum between updates of a tab.
PERIOD = 0.5
#: Seconds of BER that are kept.
HISTORY = 30.0

#: The weight of the newest poll in a block's smoothed figures, which jump at each search.
_SMOOTHING = 0.25
#: Seconds for which a change of settings counts as recent.
_RECENT = 3.0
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
        status: The run's status at the last poll.
        figures: Each block's status, with the rate, load and queue smoothed.
        counts: The BER sink's report, or nothing.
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
        self.edges = running.edges
        self.status = running.status()
        self.figures: dict[str, BlockStatus] = {}
        self.counts: _Report = {}
        self.history: deque[Rates] = deque(maxlen=round(HISTORY / PERIOD))
        self._change, self._recent_until = None, 0.0

    @property
    def symbols(self) -> Frames | None:
        frames = self._symbols.latest if self._symbols else None
        # A turbo receiver gives bits, with their symbols in a column.
        return frames and frames.with_data(frames.columns.get("symbols", frames.data))

    @property
    def samples(self) -> Frames | None:
        """Those of the first antenna, if there are several."""
        frames = self._samples.latest if self._samples else None
        return frames.with_data(frames.data[:, 0]) if frames and self._has_antennas else frames

    @property
    def just_changed(self) -> bool:
        """Whether a change of settings has reached the symbols in the last few seconds."""
        if self.symbols and (change := self.symbols.tags.get("change")) != self._change:
            self._change, self._recent_until = change, self.status.seconds + _RECENT
        return self.status.seconds < self._recent_until

    @property
    def cpu_bound(self) -> bool:
        """Whether a block works nearly all the time."""
        return any(each.load > _CPU_BOUND for each in self.figures.values())

    def sample(self) -> None:
        """Poll the run, and add the BER since the last poll to `history`."""
        then, self.status = self.status.seconds, self._running.status()
        span = self.status.seconds - then
        counts: _Report = {}
        for name, now in self.status.blocks.items():
            old = self.figures.get(name)
            self.figures[name] = _smoothed(old, now, span) if old and old.frames and span else now
            if {"bits", "bit_errors"} <= now.report.keys():
                counts = now.report
        before, self.counts = self.counts, counts
        if bits := counts.get("bits", 0) - before.get("bits", 0):
            errors = counts["bit_errors"] - before.get("bit_errors", 0)
            predicted = _mean_between(before, counts, "predicted_ber", "bits")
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
    # The block's own rate covers only part of the time since the last poll.
    now = replace(now, rate=(now.frames - old.frames) / seconds)
    names = ("rate", "load", "queue")
    return replace(
        now, **{n: (1 - _SMOOTHING) * getattr(old, n) + _SMOOTHING * getattr(now, n) for n in names}
    )


def _coded_rates(before: _Report, now: _Report) -> list[float | None]:
    frames, errors = (now[key] - before.get(key, 0) for key in ("frames", "frame_errors"))
    means = (_mean_between(before, now, key, "frames") for key in ("raw_ber", "turbo_rounds"))
    return [errors / frames, *means]


def _mean_between(before: _Report, now: _Report, key: str, per: str) -> float | None:
    """The mean of `key` between two reports, which give its running mean over the count `per`."""
    if now.get(key) is None:
        return None
    total = now[key] * now[per] - (before.get(key) or 0) * before.get(per, 0)
    return float(max(0.0, total) / (now[per] - before.get(per, 0)))
