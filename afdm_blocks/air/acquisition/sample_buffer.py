"""The samples that a receiver still needs."""

import bisect

import numpy as np

from afdm_blocks.checks import Array

#: A sample with a larger part is no more a measurement than NaN is.
LARGEST = 1e30


class SampleBuffer:
    """A stream's latest samples, by their number from its start. Invalid ones become 0.

    Attributes:
        stop: The number of the sample after the last.
    """

    def __init__(self) -> None:
        self._memory = np.empty(0, np.complex64)
        self._origin = self._start = self.stop = 0
        self._invalid: list[int] = []

    def append(self, samples: Array) -> int:
        """Add `samples`, and tell how many were invalid."""
        if self.stop + len(samples) - self._origin > len(self._memory):
            kept = self.read(self._start, self.stop)
            if 2 * (len(kept) + len(samples)) > len(self._memory):
                self._memory = np.empty(3 * (len(kept) + len(samples)), np.complex64)
            self._memory[: len(kept)] = kept
            self._origin = self._start
        new = self._memory[self.stop - self._origin :][: len(samples)]
        new[:] = samples
        parts, before = new.view(np.float32), len(self._invalid)
        if len(new) and not -LARGEST < parts.min() <= parts.max() < LARGEST:
            places = np.flatnonzero(~(np.abs(parts) < LARGEST).reshape(-1, 2).all(axis=1))
            new[places] = 0
            self._invalid += (self.stop + places).tolist()
        self.stop += len(samples)
        return len(self._invalid) - before

    def read(self, start: int, stop: int) -> Array:
        """Those samples, with silence for any that are not held. Do not write to them."""
        low, high = (min(max(each, self._start), self.stop) for each in (start, stop))
        held = self._memory[low - self._origin : high - self._origin]
        if len(held) == stop - start:
            return held
        out = np.zeros(stop - start, np.complex64)
        out[low - start :][: len(held)] = held
        return out

    def invalid(self, start: int, stop: int) -> int:
        """How many of those samples were invalid."""
        return bisect.bisect_left(self._invalid, stop) - bisect.bisect_left(self._invalid, start)

    def forget(self, before: int) -> None:
        self._start = min(max(before, self._start), self.stop)
        del self._invalid[: bisect.bisect_left(self._invalid, self._start)]
