"""The latest samples of a stream, kept without a copy."""

from collections import deque

import numpy as np

from afdm_blocks.air.acquisition.sample_buffer import LARGEST
from afdm_blocks.checks import Array


class History:
    """Holds the samples from number `start` to before `stop`."""

    def __init__(self) -> None:
        self._pieces: deque[Array] = deque()
        self._first = self.start = self.stop = 0

    def append(self, samples: Array) -> None:
        self._pieces.append(samples)
        self.stop += len(samples)

    def forget(self, before: int) -> None:
        self.start = min(max(before, self.start), self.stop)
        while self._pieces and self._first + len(self._pieces[0]) <= self.start:
            self._first += len(self._pieces.popleft())

    def pieces(self, start: int, stop: int) -> list[Array]:
        """What is held of those samples, as it came."""
        start, end, found = max(start, self.start), self.stop, []
        for piece in reversed(self._pieces):
            if end <= start:
                break
            end -= len(piece)
            if end < stop:
                found.append(piece[max(0, start - end) : stop - end])
        return found[::-1]

    def read(self, start: int, stop: int) -> Array:
        """A copy of what is held of those samples, with 0 for invalid ones."""
        samples = np.concatenate([np.empty(0, np.complex64), *self.pieces(start, stop)])
        parts = samples.view(np.float32)
        if len(parts) and not -LARGEST < parts.min() <= parts.max() < LARGEST:
            samples[~(np.abs(parts) < LARGEST).reshape(-1, 2).all(axis=1)] = 0
        return samples
