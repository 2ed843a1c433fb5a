"""Cuts streams of samples into intervals, and carries an interval in a batch's columns."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from afdm_blocks.checks import Array
from afdm_blocks.dsp.sensing.grid import RadarGrid
from afdm_blocks.dsp.sensing.interval import Interval
from afdm_blocks.runtime import Frames, Kind

#: (intervals, Dopplers, delays): the matched filter's power. The samples are in columns.
MAPS = Kind("maps", "float32")
#: (intervals, 32, 3): delay, Doppler and SNR. The column `count` says how many rows are targets.
TARGETS = Kind("targets", "float64")

_grid = lru_cache(maxsize=4)(RadarGrid)


def stamped_grid(frames: Frames) -> RadarGrid:
    return _grid(**frames.tags["grid"])


def stamped_intervals(maps: Frames) -> Iterator[Interval]:
    grid, c = stamped_grid(maps), maps.columns
    for row, power in enumerate(maps.data):
        interval = Interval(grid, c["echo"][row], c["phases"][row], *c["measures"][row].tolist())
        interval.blanked, interval.power = int(c["blanked"][row]), power
        if "noise" in c:
            interval.noise, interval.detected = c["noise"][row], c["detected"][row]
            interval.pfa = maps.tags["pfa"]
        yield interval


class Cuts(NamedTuple):
    """Consecutive intervals, from number `first` on.

    Attributes:
        windows: (streams, intervals, samples), with the context. They overlap in memory.
        known: The samples that came without a gap before the first interval.
    """

    first: int
    windows: Array
    known: int


class Cutter:
    """Gives each whole interval with samples `before` and `after` it, and zeros where none came.

    Interval k starts at sample k·length. One that a gap touches is left out.
    """

    def __init__(self, length: int, before: int, after: int) -> None:
        self._length, self._before, self._after = length, before, after
        self._held: Array | None = None
        self._began = self._stop = self._next = self._filled = 0

    def push(self, index: int, *streams: Array) -> list[Cuts]:
        """Take a copy of each stream, from sample `index` on."""
        cuts = self.flush() if index != self._stop else []
        if self._held is None:
            self._began, self._next, self._filled = index, -(-index // self._length), self._before
            self._held = np.zeros((len(streams), self._before), np.complex64)
        self._stop = index
        return cuts + self._added(self._held, streams)

    def flush(self) -> list[Cuts]:
        """The intervals that were waiting for the samples after them."""
        if self._held is None:
            return []
        cuts = self._added(self._held, np.zeros((len(self._held), self._after)))
        self._held = None
        return cuts

    def _added(self, held: Array, streams: Any) -> list[Cuts]:
        count, size = len(streams[0]), self._before + self._length + self._after
        if (filled := self._filled + count) > held.shape[1]:
            held, old = np.empty((len(held), filled + size), np.complex64), held
            held[:, : self._filled] = old[:, : self._filled]
        for row, stream in zip(held, streams, strict=True):
            row[self._filled : filled] = stream
        self._held, self._filled, self._stop = held, filled, self._stop + count
        first, start = self._next, self._next * self._length
        if (ready := (self._stop - self._after) // self._length - first) <= 0:
            return []
        at = filled - (self._stop - start) - self._before
        used = at + ready * self._length
        self._held, self._filled, self._next = held[:, used:], filled - used, first + ready
        windows = sliding_window_view(held[:, at:filled], size, axis=1)[:, :: self._length]
        return [Cuts(first, windows, start - self._began)]
