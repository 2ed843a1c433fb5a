"""From separate bursts to an unbroken stream of samples in real time."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from afdm_blocks.checks import Array, real
from afdm_blocks.kinds import IQ
from afdm_blocks.runtime import Block, Frames, waiting

#: The most seconds of samples that go out together. A slice also ends where a burst does.
_SLICE = 0.02
#: In a pause, the seconds from one look for a burst to the next.
_POLL = 0.004
#: After a stall, it makes up for at most this many seconds.
_CATCH_UP = 0.2


class Pacer(Block):
    """Gives each burst in slices, and then silence until `is_due` says that another is ready.

    It reports `samples`, and the `stalls` in which it fell behind the clock for good.

    Args:
        rate: The sample rate in Hz.
        is_due: Asked after each slice, and every few milliseconds in a pause.
        clocked: Give each slice when its time has passed. False is for a radio, which sets the
            pace itself.

    >>> answers = iter([False, False, True])
    >>> pacer = Pacer(1000, lambda: next(answers), clocked=False)
    >>> [each.data.real.sum().item() for each in pacer.process(Frames(0, np.ones(30, "c8")))]
    [15.0, 15.0, 0.0]
    """

    inputs = outputs = {"iq": IQ}

    def __init__(self, rate: float, is_due: Callable[[], bool], clocked: bool = True) -> None:
        self._rate, self._is_due = real("sample rate (Hz)", rate, 1e-3, 1e12), is_due
        self._clocked, self._slice = clocked, math.ceil(_SLICE * rate)
        self._given = self._stalls = 0
        #: When the samples given so far end, by `time.monotonic`, and whether a pause follows them.
        self._end: float | None = None
        self._has_paused = False

    def process(self, burst: Frames) -> Iterator[Frames]:
        tags = {name: value for name, value in burst.tags.items() if name != "burst_end"}
        stream = np.concatenate([np.zeros(self._has_paused * self._owed(), "c8"), burst.data])
        for samples in np.array_split(stream, math.ceil(len(stream) / self._slice)):
            yield self._in_time(samples, tags)
            is_due = self._is_due()
        self._has_paused = not is_due
        while not (is_due or self.stopping):
            if not self._clocked:
                yield self._in_time(np.zeros(math.ceil(_POLL * self._rate), "c8"), tags)
            elif self._owed() >= self._slice:
                yield self._in_time(np.zeros(self._slice, "c8"), tags)
            else:
                with waiting():
                    time.sleep(_POLL)
            is_due = self._is_due()

    def _owed(self) -> int:
        """The samples whose time has passed, and that have not been given."""
        if not self._clocked:
            return 0
        now = time.monotonic()
        if self._end is None or self._end < now - _CATCH_UP:
            self._end, self._stalls = now, self._stalls + (self._end is not None)
        return max(0, math.floor((now - self._end) * self._rate))

    def _in_time(self, samples: Array, tags: Mapping[str, Any]) -> Frames:
        early = len(samples) - self._owed()
        if self._end is not None:
            self._end += len(samples) / self._rate
            with waiting():
                time.sleep(0 if self.stopping else max(0, early) / self._rate)
        self._given += len(samples)
        return Frames(self._given - len(samples), samples, tags)

    def report(self) -> Mapping[str, Any]:
        return {"samples": self._given, "stalls": self._stalls}
