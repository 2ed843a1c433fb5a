"""Noticing that samples move more slowly than their rate, which some radios never report."""

import time
import warnings

#: By what factor the samples may be slow.
_MARGIN = 1.1
#: Seconds that they may lag besides: in the driver's calls, and in all.
_DRIVER_SLACK, _SLACK = 0.1, 1.0
#: Seconds of empty calls in a row that are a pause, and no sign of the pace.
_PAUSE = 0.5


class ThroughputMonitor:
    """Is told of every read or write, and warns once."""

    def __init__(self) -> None:
        self._warned = False
        self.restart()

    def restart(self) -> None:
        """The stream has paused."""
        self._since: float | None = None
        self._samples = 0
        self._in_driver = self._waited = 0.0

    def note(self, samples: int, began: float, rate: float) -> None:
        """A call that `began` at that `time.monotonic` has just moved so many samples."""
        now = time.monotonic()
        self._waited += now - began
        if samples <= 0:
            if self._waited > _PAUSE:
                self.restart()
            return
        waited, self._waited = self._waited, 0.0
        if self._since is None:
            self._since = now
            return
        self._samples += samples
        self._in_driver += waited
        if self._warned or not rate:
            return
        allowed, elapsed = _MARGIN * self._samples / rate, now - self._since
        by_driver = self._in_driver > allowed + _DRIVER_SLACK
        if by_driver or elapsed > allowed + _SLACK:
            self._warned = True
            cause = "the radio's connection" if by_driver else "this computer"
            warnings.warn(
                f"samples move at {self._samples / elapsed / 1e6:.3g} MS/s, not {rate / 1e6:.3g}, "
                f"so the signal has gaps: {cause} is too slow, so lower the rate at both ends",
                stacklevel=2,
            )
