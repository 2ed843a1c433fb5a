"""From a reference and its echo to targets: the map, the detector and the estimator."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from afdm_blocks.blocks.sensing.intervals import MAPS, TARGETS, Cuts, Cutter, stamped_intervals
from afdm_blocks.checks import Array
from afdm_blocks.dsp.sensing import cfar, matched_filter
from afdm_blocks.dsp.sensing.catalog import TARGET_ESTIMATORS, estimate
from afdm_blocks.dsp.sensing.fitting import MAX_TARGETS
from afdm_blocks.dsp.sensing.grid import RadarGrid
from afdm_blocks.dsp.sensing.interval import context, upsampled
from afdm_blocks.kinds import IQ
from afdm_blocks.runtime import Block, Frames

#: A sample beyond this would overflow single precision.
_LARGEST = 1e12
#: The map's cells in a batch, unless one interval has more.
_BATCH_CELLS = 2**18
#: The most cells on each side of a map that is drawn.
_DRAWN = 400


def _load_kernels() -> None:
    """Compile or load them ahead of the first interval."""
    mapper = RangeDopplerMap(RadarGrid(1, 1, 64, 0, 0))
    sent = Frames(0, np.random.default_rng(0).standard_normal(64).astype(np.complex64))
    (maps,) = *mapper.process(sent, sent), *mapper.flush()
    TargetEstimator().process(CfarDetector(0.01).process(maps))


class _Compiled(Block):
    def prepare(self) -> None:
        _load_kernels()


class RangeDopplerMap(_Compiled):
    """The matched filter's map of each interval, for any waveform. Its frames are the intervals.

    It stamps the `grid`. It reports the `samples_invalid` that it took as 0, the `silent`
    intervals, and the `last_map` for drawing: its interval, its number of rows, and its float32
    bytes. The first interval gives the `unambiguous` delay and Doppler, their `coupling`, and the
    `offset` in samples of a strong static echo outside the map.

    Attributes:
        span: The numbers of the intervals to map. By default, all.

    >>> from afdm_blocks.testing import run_block
    >>> grid = RadarGrid(1e6, 1e9, 256, max_range=1500, max_speed=0)
    >>> sent = np.random.default_rng(0).standard_normal(256)
    >>> (power,) = run_block(RangeDopplerMap(grid), sent, np.roll(sent, 7)).data
    >>> float(grid.delays[power.max(axis=0).argmax()])
    7.0
    """

    inputs = {"reference": IQ, "echo": IQ}
    outputs = {"maps": MAPS}

    def __init__(self, grid: RadarGrid) -> None:
        self._grid, self._cutter = grid, Cutter(grid.interval, *context(grid))
        self.span, self._tags = range(2**62), {"grid": asdict(grid)}
        self._report: dict[str, Any] = {"samples_invalid": 0, "silent": 0}

    def process(self, reference: Frames, echo: Frames) -> Iterator[Frames]:
        streams = []
        for name, each in (("reference", reference), ("echo", echo)):
            rate = each.tags.get("sample_rate") or self._grid.rate
            if not math.isclose(rate, self._grid.rate, rel_tol=1e-9):
                raise ValueError(
                    f"the {name} has {rate:.10g} samples a second, not {self._grid.rate:.10g}: "
                    "the reference and the echo need the same rate"
                )
            streams.append(each.data)
            if not np.vdot(each.data, each.data).real < _LARGEST**2:
                invalid = ~(np.abs(each.data) < _LARGEST)
                self._report["samples_invalid"] += int(invalid.sum())
                streams[-1] = np.where(invalid, 0, each.data)
        return self._maps(self._cutter.push(echo.index, *streams))

    def flush(self) -> Iterator[Frames]:
        return self._maps(self._cutter.flush())

    def report(self) -> Mapping[str, Any]:
        return self._report

    def _maps(self, cuts: list[Cuts]) -> Iterator[Frames]:
        grid = self._grid
        most = max(1, _BATCH_CELLS // math.prod(grid.shape))
        for first, windows, known in cuts:
            stop = min(first + windows.shape[1], self.span.stop) - first
            for at in range(max(self.span.start - first, 0), stop, most):
                sent, received = windows[:, at : min(at + most, stop)]
                yield self._mapped(first + at, sent, received, known + at * grid.interval)

    def _mapped(self, first: int, sent: Array, received: Array, known: int) -> Frames:
        grid, start = self._grid, context(self._grid)[0]
        unknown = int(grid.delays[-1]) - known - grid.interval * np.arange(len(sent))
        c = {"echo": received[:, start : start + grid.interval].copy()}
        c["blanked"] = np.clip(unknown, 0, grid.interval // 8)
        c["phases"], c["measures"] = upsampled(grid, sent, c["blanked"])
        maps = Frames(first, np.empty((len(sent), *grid.shape), np.float32), self._tags, c)
        for interval in stamped_intervals(maps):
            interval.echo[: interval.blanked] = 0
            if grid.remove_static:
                interval.echo -= matched_filter.StaticEchoes(interval).of(interval.echo)
            matched_filter.range_doppler_map(interval, interval.echo, interval.power)
            if interval.is_silent:
                self._report["silent"] += 1
            elif "unambiguous" not in self._report:
                self._report |= {
                    "unambiguous": list(matched_filter.unambiguous(interval.reference)),
                    "coupling": matched_filter.coupling(interval.reference),
                    "offset": matched_filter.stray_delay(interval),
                }
        self._report["last_map"] = [maps.stop - 1, *_packed(maps.data[-1])]
        return maps


def _packed(power: Array) -> tuple[int, bytes]:
    """A large map is reduced to the maxima of its parts."""
    for axis, size in enumerate(power.shape):
        if size > _DRAWN:
            starts = np.linspace(0, size, _DRAWN, endpoint=False).astype(int)
            power = np.maximum.reduceat(power, starts, axis)
    return len(power), power.astype("<f4", copy=False).tobytes()


class CfarDetector(_Compiled):
    """Cell-averaging CFAR. It adds the columns `noise` and `detected`, and stamps `pfa`.

    Args:
        pfa: The probability that a cell of noise is detected, from 1e-15 to 0.01.

    >>> from afdm_blocks.testing import run_block
    >>> sent = np.random.default_rng(0).standard_normal(1024)
    >>> mapper = RangeDopplerMap(RadarGrid(1e6, 1e9, 1024, max_range=1500, max_speed=0))
    >>> (maps,) = run_block(mapper, sent, sent).batches["maps"]
    >>> bool(CfarDetector().process(maps).columns["detected"].flat[maps.data.argmax()])
    True
    """

    inputs = outputs = {"maps": MAPS}
    stateless = True

    def __init__(self, pfa: float = 1e-6) -> None:
        self._pfa = cfar.checked_pfa(pfa)

    def process(self, maps: Frames) -> Frames:
        noise, detected = np.empty_like(maps.data), np.empty(maps.data.shape, bool)
        for row, interval in enumerate(stamped_intervals(maps)):
            window = cfar.window_of(interval)
            mean = window.noise(interval.power, noise[row])
            np.greater(interval.power, window.factors(self._pfa) * mean, out=detected[row])
        return maps.with_columns(noise=noise, detected=detected).with_tags(pfa=self._pfa)


class TargetEstimator(_Compiled):
    """The targets of each interval, from a `CfarDetector`'s maps.

    The columns are the `count` of targets, those found `outside` the search and left out, the
    resolution `cells` that were searched, and their size as `resolution`.

    Args:
        estimator: "cancellation", "division", or a function of a `dsp.Interval`.

    >>> from afdm_blocks.testing import run_block
    >>> sent = np.random.default_rng(0).standard_normal(1024)
    >>> mapper = RangeDopplerMap(RadarGrid(1e6, 1e9, 1024, max_range=1500, max_speed=0))
    >>> (maps,) = run_block(mapper, sent, np.roll(sent, 7)).batches["maps"]
    >>> float(TargetEstimator().process(CfarDetector().process(maps)).data[0, 0, 0].round(3))
    7.0
    """

    inputs = {"maps": MAPS}
    outputs = {"targets": TARGETS}
    stateless = True

    def __init__(self, estimator: Any = "cancellation") -> None:
        self._estimator = TARGET_ESTIMATORS.find(estimator)

    def process(self, maps: Frames) -> Frames:
        if "noise" not in maps.columns:
            raise ValueError("a TargetEstimator needs a CfarDetector before it")
        out, rows = np.zeros((len(maps), MAX_TARGETS, 3)), []
        for row, interval in enumerate(stamped_intervals(maps)):
            is_silent = interval.is_silent
            found = [] if is_silent else estimate(self._estimator, interval).tolist()
            if inside := [each for each in found if interval.is_searched(*each[:2])]:
                out[row, : len(inside)] = inside
            cells = 0.0 if is_silent else interval.cells
            rows.append((len(inside), len(found) - len(inside), cells, interval.resolution))
        names = ("count", "outside", "cells", "resolution")
        columns = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
        return Frames(maps.index, out, maps.tags, columns)
