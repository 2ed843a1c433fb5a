"""Collects a source's reads into batches, numbered by sample so that losses show."""

import time
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from afdm_blocks.checks import Array, whole
from afdm_blocks.frontends.options import MAX_SAMPLES
from afdm_blocks.runtime import Frames


class Batcher:
    """Makes batches of up to `batch` samples, and stops at `limit` samples in all, if given.

    A loss or a change of tags ends a batch early.

    >>> batcher = Batcher(batch=4, limit=100)
    >>> batcher.add(np.zeros(5, np.complex64))
    >>> batcher.skip(10)
    >>> batcher.add(np.zeros(2, np.complex64))
    >>> [(frames.index, len(frames)) for frames in batcher.take(older_than=0)]
    [(0, 4), (4, 1), (15, 2)]
    """

    def __init__(self, batch: int, limit: int | None, latency: float = 0.0) -> None:
        #: Seconds for which a live source may hold a partial batch.
        self.latency = latency
        self.batch = whole("batch", batch, 1, 2**22)
        self.limit = MAX_SAMPLES if limit is None else whole("samples", limit, 1, MAX_SAMPLES)
        self.samples = 0
        self.samples_lost = 0
        self.discontinuities = 0
        self._tags: dict[str, Any] = {}
        self._discontinuity = False
        self._parts: list[Array] = []
        self._held = 0
        self._held_since = 0.0
        self._ready: deque[Frames] = deque()

    @property
    def remaining(self) -> int:
        """Samples still to come before the limit."""
        return self.limit - self.samples

    @property
    def held(self) -> int:
        """Samples in the partial batch."""
        return self._held

    def add(self, samples: Array) -> None:
        """Append samples, up to the limit. The caller must not reuse their memory."""
        samples = samples[: self.remaining]
        while len(samples):
            if not self._held:
                self._held_since = time.monotonic()
            room = self.batch - self._held
            part, samples = samples[:room], samples[room:]
            self._parts.append(part)
            self._held += len(part)
            self.samples += len(part)
            if self._held == self.batch:
                self._cut()

    def skip(self, lost: int | None) -> None:
        """Note that `lost` samples are missing here. None is a discontinuity of unknown length."""
        if lost is None:
            self._cut()
            self.discontinuities += not self._discontinuity
            self._discontinuity = True
        elif lost:
            self._cut()
            self.samples_lost += lost

    def end_burst(self, last: Array) -> None:
        """Append the last sample of a burst, and send it at once with the tag "burst_end"."""
        self.add(last)
        self._cut()
        if self._ready and len(last):
            self._ready[-1] = self._ready[-1].with_tags(burst_end=True)

    def tag(self, **tags: Any) -> None:
        """Set tags for the samples from here on. A value of None changes nothing."""
        merged = self._tags | {name: value for name, value in tags.items() if value is not None}
        if merged != self._tags:
            self._cut()
            self._tags = merged

    def take(self, older_than: float) -> Iterator[Frames]:
        """The complete batches, then the partial one if it is `older_than` seconds old."""
        if time.monotonic() - self._held_since >= older_than:
            self._cut()
        while self._ready:
            yield self._ready.popleft()

    def report(self) -> dict[str, int]:
        return {
            "samples": self.samples,
            "samples_lost": self.samples_lost,
            "discontinuities": self.discontinuities,
        }

    def _cut(self) -> None:
        if not self._held:
            return
        tags = self._tags | ({"discontinuity": True} if self._discontinuity else {})
        index = self.samples + self.samples_lost - self._held
        self._ready.append(Frames(index, np.concatenate(self._parts), tags))
        self._parts, self._held, self._discontinuity = [], 0, False
