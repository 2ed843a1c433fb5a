"""Detects a throughput below the sample rate, since some radios do not report lost samples."""

import time
import warnings

#: Samples may take this factor longer than their nominal duration.
_MARGIN = 1.1
#: Further delay allowed, in seconds: inside the driver's calls, and in total.
_DRIVER_SLACK, _SLACK = 0.1, 1.0
#: After this many seconds without samples, the stream has paused and the measurement restarts.
_PAUSE = 0.5


class ThroughputMonitor:
    """Call `record` after every read or write. It warns at most once."""

    def __init__(self) -> None:
        self._warned = False
        self.restart()

    def restart(self) -> None:
        """Start a new measurement, after a pause in the stream."""
        self._since: float | None = None
        self._samples = 0
        self._in_driver = self._waited = 0.0

    def record(self, samples: int, began: float, rate: float) -> None:
        """Count a driver call that started at `began`, by `time.monotonic`, and has just ended."""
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
