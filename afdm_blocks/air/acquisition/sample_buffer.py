"""A buffer of a stream's latest samples, addressed by their index in the stream."""

from collections import deque

import numpy as np

from afdm_blocks.checks import Array

#: A sample is invalid if its real or imaginary part is NaN or reaches this.
LARGEST = 1e30


def invalid_indices(samples: Array) -> Array:
    """The indices of the invalid ones among contiguous complex64 `samples`."""
    parts = samples.view(np.float32)
    if not len(parts) or -LARGEST < parts.min() <= parts.max() < LARGEST:
        return np.empty(0, np.int64)
    return np.flatnonzero(~(np.abs(parts) < LARGEST).reshape(-1, 2).all(axis=1))


class SampleBuffer:
    """Holds the samples from index `start` to before `stop`. It keeps the arrays without a copy."""

    def __init__(self) -> None:
        self._chunks: deque[Array] = deque()
        self._first = self.start = self.stop = 0
        #: No sample from this index on is invalid, so reads from there need no check.
        self._valid_from = 0

    def append(self, samples: Array) -> int:
        """Add `samples`, which must not change afterwards. Returns how many are invalid."""
        self._chunks.append(samples := np.ascontiguousarray(samples, np.complex64))
        self.stop += len(samples)
        if invalid := len(invalid_indices(samples)):
            self._valid_from = self.stop
        return invalid

    def discard(self, before: int) -> None:
        self.start = min(max(before, self.start), self.stop)
        while self._chunks and self._first + len(self._chunks[0]) <= self.start:
            self._first += len(self._chunks.popleft())

    def chunks(self, start: int, stop: int) -> list[Array]:
        """Views of the held part of that range, invalid samples included."""
        start, end, found = max(start, self.start), self.stop, []
        for chunk in reversed(self._chunks):
            if end <= start:
                break
            end -= len(chunk)
            if end < stop:
                found.append(chunk[max(0, start - end) : stop - end])
        return found[::-1]

    def read(self, start: int, stop: int, padded: bool = False) -> Array:
        """A copy of the held part of that range, with 0 for invalid samples, and if `padded` also
        for those that are not held."""
        chunks = self.chunks(start, stop)
        before = padded * max(0, min(self.start, stop) - start)
        after = padded * (stop - start - before - sum(map(len, chunks)))
        samples = np.concatenate([np.zeros(before, "c8"), *chunks, np.zeros(after, "c8")])
        if start < self._valid_from:
            samples[invalid_indices(samples)] = 0
        return samples

    def count_invalid(self, start: int, stop: int) -> int:
        chunks = self.chunks(start, min(stop, self._valid_from))
        return sum(len(invalid_indices(chunk)) for chunk in chunks)
