"""Cuts streams of samples into intervals, and carries an interval in a batch's columns."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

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
        self._held: list[Array] = []
        self._began = self._stop = self._next = 0

    def push(self, index: int, streams: Array) -> list[Cuts]:
        """Take a row of each stream from sample `index` on, and keep that array."""
        cuts = self.flush() if index != self._stop else []
        if not self._held:
            self._began, self._next = index, -(-index // self._length)
            self._held = [np.zeros((len(streams), self._before), np.complex64)]
        self._held.append(streams)
        self._stop = index + streams.shape[1]
        return cuts + self._take(0)

    def flush(self) -> list[Cuts]:
        """The intervals that were waiting for the samples after them."""
        if not self._held:
            return []
        self._held.append(np.zeros((len(self._held[0]), self._after), np.complex64))
        cuts, self._held = self._take(self._after), []
        return cuts

    def _take(self, padding: int) -> list[Cuts]:
        numbers = range(self._next, (self._stop + padding - self._after) // self._length)
        if not numbers:
            return []
        held = np.concatenate(self._held, axis=1)
        zero = held.shape[1] - self._stop - padding - self._before
        size, self._next = self._before + self._length + self._after, numbers.stop
        self._held = [held[:, zero + numbers.stop * self._length :]]
        start = numbers.start * self._length
        windows = sliding_window_view(held[:, zero + start :], size, axis=1)[:, :: self._length]
        return [Cuts(numbers.start, windows[:, : len(numbers)], start - self._began)]
