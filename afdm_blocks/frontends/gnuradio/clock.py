"""What a stream's `rx_time` tags say about lost samples."""

import math
from typing import Any

#: Samples by which a time may be off through rounding.
_TOLERANCE = 1.5
#: Seconds. A longer gap is taken for a clock that was set.
_MAX_GAP = 3600
#: Samples. A longer jump is taken for a new stream, not for a loss.
MAX_LOSS = 2**40


class Clock:
    """Compares the time between two tags with the samples between them.

    >>> clock = Clock()
    >>> [clock.lost(*tag, 1000) for tag in [(0, (7, 0.0)), (500, (7, 0.5)), (900, (8, 0.0))]]
    [0, 0, 100]
    """

    def __init__(self) -> None:
        #: The sample, the whole seconds and the fraction of the last tag.
        self._last: tuple[Any, ...] | None = None
        #: The highest rate that two tags have shown, for a stream that tells none.
        self._seen_rate = 0.0

    def lost(self, sample: int, value: Any, rate: float | None) -> int | None:
        """Samples missing since the last tag, or None for an unknown number.

        `sample` counts the losses that were told earlier.
        """
        last, self._last = self._last, None
        parts = value if isinstance(value, tuple) and len(value) == 2 else (0, value)
        if not all(isinstance(part, int | float) and math.isfinite(part) for part in parts):
            return None if sample else 0
        lost = 0 if last is None else self._compare(last, (sample, *parts), rate)
        self._last = (sample + (lost or 0), *parts)
        return lost

    def _compare(
        self, last: tuple[Any, ...], now: tuple[Any, ...], rate: float | None
    ) -> int | None:
        # Whole seconds and their fraction stay apart, since one double cannot hold both.
        count, seconds = now[0] - last[0], (now[1] - last[1]) + (now[2] - last[2])
        if not 0 <= seconds <= _MAX_GAP:
            return None
        if rate is None:
            earlier = self._seen_rate
            self._seen_rate = max(earlier, count / seconds if seconds else 0)
            return None if seconds * earlier - count > _TOLERANCE + 1e-4 * count else 0
        missing = seconds * rate - count
        if abs(missing) <= _TOLERANCE:
            return 0
        return round(missing) if 0 < missing <= MAX_LOSS else None
