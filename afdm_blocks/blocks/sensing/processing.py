"""From a reference and its echo to targets: the map, the detector and the estimator."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from afdm_blocks.blocks.sensing.intervals import MAPS, TARGETS, Cut, Cutter, stamped_intervals
from afdm_blocks.dsp.sensing import cfar, matched_filter
from afdm_blocks.dsp.sensing.cancellation import MAX_TARGETS
from afdm_blocks.dsp.sensing.catalog import TARGET_ESTIMATORS, estimate
from afdm_blocks.dsp.sensing.fitting import fit
from afdm_blocks.dsp.sensing.grid import RadarGrid
from afdm_blocks.dsp.sensing.interval import Interval, context, upsampled
from afdm_blocks.kinds import IQ
from afdm_blocks.runtime import Block, Frames

#: A sample beyond this would overflow single precision.
_LARGEST = 1e12
#: The map's cells in a batch, unless one interval has more.
_BATCH_CELLS = 2**18


def _load_kernels() -> None:
    """Compile or load them ahead of the first interval."""
    grid = RadarGrid(1, 1, 64, 0, 0)
    window = np.ones(sum(context(grid)) + 64, np.complex64)
    interval = Interval(grid, window[:64], upsampled(grid, window)[0], 1.0, 1.0)
    power = matched_filter.range_doppler_map(interval, interval.echo)
    cfar.peaks(power, cfar.window_of(interval).noise(power), 1.0)
    fit(interval, interval.echo, np.zeros((1, 2)), np.zeros(1))


class _Compiled(Block):
    def prepare(self) -> None:
        _load_kernels()


class RangeDopplerMap(_Compiled):
    """The matched filter's map of each interval, for any waveform. Its frames are the intervals.

    It stamps the `grid`. It reports the `samples_invalid` that it took as 0, the `silent`
    intervals, and the `unambiguous` delay and Doppler that the first interval shows.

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
        self.span = range(2**62)
        self._report: dict[str, Any] = {"samples_invalid": 0, "silent": 0}

    def process(self, reference: Frames, echo: Frames) -> Iterator[Frames]:
        for name, each in (("reference", reference), ("echo", echo)):
            rate = each.tags.get("sample_rate") or self._grid.rate
            if not math.isclose(rate, self._grid.rate, rel_tol=1e-9):
                raise ValueError(
                    f"the {name} has {rate:.10g} samples a second, not {self._grid.rate:.10g}: "
                    "the reference and the echo need the same rate"
                )
        streams = np.array([reference.data, echo.data])
        if not -_LARGEST < (parts := streams.view(np.float32)).min() <= parts.max() < _LARGEST:
            invalid = ~(np.abs(streams) < _LARGEST)
            self._report["samples_invalid"] += int(invalid.sum())
            streams[invalid] = 0
        return self._maps(self._cutter.push(echo.index, streams))

    def flush(self) -> Iterator[Frames]:
        return self._maps(self._cutter.flush())

    def report(self) -> Mapping[str, Any]:
        return self._report

    def _maps(self, cuts: list[Cut]) -> Iterator[Frames]:
        cuts = [cut for cut in cuts if cut[0] in self.span]
        most = max(1, _BATCH_CELLS // (len(self._grid.delays) * len(self._grid.dopplers)))
        runs = itertools.groupby(enumerate(cuts), lambda at: (at[1][0] - at[0], at[0] // most))
        for _, run in runs:
            numbers, each = zip(*((cut[0], self._mapped(cut)) for _, cut in run), strict=True)
            names = ("echo", "phases", "blanked")
            columns = {name: np.array([getattr(one, name) for one in each]) for name in names}
            columns["widths"] = np.array([(one.bandwidth, one.duration) for one in each])
            power = np.array([one.power for one in each])
            yield Frames(numbers[0], power, {"grid": asdict(self._grid)}, columns)

    def _mapped(self, cut: Cut) -> Interval:
        grid, (_, (sent, received), known) = self._grid, cut
        echo = received[context(grid)[0] :][: grid.interval].copy()
        blanked = min(max(int(grid.delays[-1]) - known, 0), grid.interval // 8)
        echo[:blanked] = 0
        interval = Interval(grid, echo, *upsampled(grid, sent), blanked)
        if grid.remove_static:
            echo -= matched_filter.StaticEchoes(interval).of(echo)
        interval.power = matched_filter.range_doppler_map(interval, echo)
        if not interval.power.max():
            self._report["silent"] += 1
        elif "unambiguous" not in self._report:
            self._report["unambiguous"] = list(matched_filter.unambiguous(interval.reference))
        return interval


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
            noise[row] = window.noise(interval.power)
            detected[row] = interval.power > window.factors(self._pfa) * noise[row]
        return maps.with_columns(noise=noise, detected=detected).with_tags(pfa=self._pfa)


class TargetEstimator(_Compiled):
    """The targets of each interval, from a `CfarDetector`'s maps.

    The columns are the `count` of targets, those found `outside` the search and left out, the
    resolution `cells` that were searched, their size as `resolution`, and the map as `power`.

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
        out, power, rows = np.zeros((len(maps), MAX_TARGETS, 3)), maps.data.copy(), []
        for row, interval in enumerate(stamped_intervals(maps)):
            is_silent = not interval.power.max()
            found = np.empty((0, 3)) if is_silent else estimate(self._estimator, interval)
            inside = found[interval.is_searched(found[:, 0], found[:, 1])]
            out[row, : len(inside)] = inside
            cells = 0.0 if is_silent else interval.cells
            rows.append((len(inside), len(found) - len(inside), cells, interval.resolution))
        names = ("count", "outside", "cells", "resolution")
        columns = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
        return Frames(maps.index, out, maps.tags, {**columns, "power": power})
