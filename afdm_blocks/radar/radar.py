"""A radar's flowgraph, on an emulated scene or on two front ends."""

import math
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from afdm_blocks import blocks, dsp
from afdm_blocks.checks import real, whole
from afdm_blocks.dsp.mapping.catalog import CONSTELLATIONS
from afdm_blocks.dsp.mapping.qam import as_constellation
from afdm_blocks.dsp.sensing.division import Division
from afdm_blocks.dsp.sensing.interval import context
from afdm_blocks.dsp.waveform.catalog import WAVEFORMS
from afdm_blocks.frontends import PipeSource, ZmqSource, open_source
from afdm_blocks.link import units
from afdm_blocks.link.emulated.settings import Settings
from afdm_blocks.radar import results
from afdm_blocks.radar.results import Sensed
from afdm_blocks.radar.settings import DEFAULTS, SCENE, SHARED, split
from afdm_blocks.runtime import Block, Flowgraph, Running, Source, Status
from afdm_blocks.runtime.graph import MAX_COPIES

#: The defaults: frames in an interval, samples of delay, and subcarrier spacings of Doppler.
_FRAMES, _DELAY, _DOPPLER = 16, 32, 2
#: Where the target is by default, as a share of the search. It is off the grid.
_PLACE = 0.37
_BATCH_SAMPLES = 2**16
MAX_INTERVALS = 10**9

_Input = str | os.PathLike[str] | Source


class Radar:
    """The blocks of a radar, wired into `graph`. A bad setting raises ValueError.

    Args:
        reference, echo: What was sent and what came back, as addresses of front ends or as
            sources, aligned at their first samples. Without them, a scene is emulated.
        rate: Their sample rate, where they do not tell it.
        targets: Of the emulated scene, in place of the one that the settings describe.
        intervals: How many to emulate. None goes on until the run is stopped.
        first: The number of the first emulated interval.
        realtime: Throttle the emulation to its sample rate.
        replicas: Copies of the estimator, which take batches in turn.
        sink: In place of a `TargetSink`.
        **settings: Those of `RadarSettings`; the link's carrier, seed, and settings of a frame;
            and parameters of parts, such as `target_estimator__depth`.

    Attributes:
        grid: What it searches.
        warnings: Of settings that have no effect or look like a mistake. Each is also issued.

    >>> (found,) = Radar(targets=[(300, -20, 50)], intervals=1).run("inline").detections
    >>> round(found["range_m"]), round(found["speed_mps"])
    (300, -20)
    """

    def __init__(
        self,
        reference: _Input | None = None,
        echo: _Input | None = None,
        *,
        rate: float | None = None,
        targets: Sequence[Sequence[float | None]] | None = None,
        intervals: int | None = 4,
        first: int = 0,
        realtime: bool = False,
        replicas: int = 1,
        sink: Block | None = None,
        **settings: Any,
    ) -> None:
        self.settings, self._frames = s, frames = split(settings)
        if (reference is None) != (echo is None):
            raise ValueError("give both a reference and an echo, or neither for an emulated scene")
        n = whole("subcarriers", frames.subcarriers, 8, 4096)
        prefix = whole("prefix", n // 8 if frames.prefix is None else frames.prefix, 0, n)
        rate = units.number("rate", rate, float, "Hz")
        given = [each for each in (reference, echo) if each is not None]
        self.sources = [
            each if isinstance(each, Source) else open_source(each, sample_rate=rate)
            for each in given
        ]
        shared = [str(each.path) for each in self.sources if isinstance(each, PipeSource)]
        shared += [str(each.endpoint) for each in self.sources if isinstance(each, ZmqSource)]
        if len(set(shared)) < len(shared):
            raise ValueError(
                f"the reference and the echo cannot share {shared[0]}: give each its own"
            )
        if self.sources:
            rate, carrier = self._tuning(rate, frames.carrier if "carrier" in settings else None)
        elif rate and "spacing" in settings and not math.isclose(rate, n * frames.spacing):
            raise ValueError("the rate is subcarriers times spacing: give one of rate and spacing")
        else:
            rate, carrier = rate or n * real("spacing", frames.spacing, 1e-3, 1e12), frames.carrier
        interval = _FRAMES * (n + prefix) if s.interval is None else s.interval
        empty = dsp.RadarGrid(rate, carrier, interval, 0, 0, s.remove_static)
        self.grid = replace(
            empty,
            max_range=empty.range_of(_DELAY) if s.max_range is None else s.max_range,
            max_speed=empty.speed_of(-_DOPPLER / n) if s.max_speed is None else s.max_speed,
        )
        self.division = Division(n, prefix) if s.target_estimator is Division else None
        if self.division:
            self.division.check(interval)
        self.mapper, detector = blocks.RangeDopplerMap(self.grid), blocks.CfarDetector(s.pfa)
        self.estimator = blocks.TargetEstimator(self.division or s.target_estimator)
        self.sink, self.graph = sink or blocks.TargetSink(), Flowgraph()
        self.targets = [] if self.sources else self._scene(targets)
        feeds: list[Any] = list(self.sources)
        if not feeds:
            self._emulate(n, prefix, first, intervals, realtime)
            feeds = [(self.echo, port) for port in self.echo.outputs]
        for feed, port in zip(feeds, self.mapper.inputs, strict=True):
            self.graph.connect(feed, (self.mapper, port))
        self.graph.connect(self.mapper, detector, self.estimator, self.sink)
        self.graph.group(*self.sources, self.mapper, detector)
        self.graph.replicate(self.estimator, whole("replicas", replicas, 1, MAX_COPIES))
        named = [name for name in settings if name in DEFAULTS]
        self.warnings = [*self._unused(named, targets is not None), *self._doubtful()]
        for each in self.warnings:
            warnings.warn(each, stacklevel=2)

    def _tuning(self, rate: float | None, carrier: float | None) -> tuple[float, float]:
        """The sample rate and the carrier, from the arguments and what the front ends tell."""
        told = [each.report() for each in self.sources]
        rates = dict(
            zip(blocks.RangeDopplerMap.inputs, (r.get("sample_rate") for r in told), strict=True)
        )
        known = {name: value for name, value in {**rates, "rate given": rate}.items() if value}
        if not known:
            raise ValueError("the inputs do not tell their sample rate: give --rate")
        if not math.isclose(min(known.values()), max(known.values()), rel_tol=1e-9):
            listed = ", ".join(f"the {name} {value:.10g} Hz" for name, value in known.items())
            raise ValueError(f"the sample rates differ, with {listed}: resample to one rate")
        if carrier is None and not (
            carrier := told[1].get("frequency") or told[0].get("frequency")
        ):
            raise ValueError("the inputs do not tell their carrier frequency: give --carrier")
        return max(known.values()), carrier

    def _scene(self, targets: Sequence[Sequence[Any]] | None) -> list[dsp.Target]:
        if targets is not None:
            return [dsp.Target(*each) for each in targets]
        s, grid = self.settings, self.grid
        distance = _PLACE * grid.max_range if s.target_range is None else s.target_range
        speed = (
            grid.speed_of(-_PLACE * grid.max_doppler) if s.target_speed is None else s.target_speed
        )
        snr = s.target_snr if s.target_rcs is None else None
        return [dsp.Target(distance, speed, snr, s.target_rcs)]

    def _emulate(self, n: int, prefix: int, first: int, count: int | None, realtime: bool) -> None:
        s, f, grid = self.settings, self._frames, self.grid
        scene = {name: getattr(s, name) for name in SCENE if not name.startswith("target_")}
        self.echo = echo = blocks.Echo(grid, self.targets, seed=f.seed, **scene)
        count = MAX_INTERVALS if count is None else whole("intervals", count, 1, MAX_INTERVALS)
        self.span = range(whole("first", first, 0, MAX_INTERVALS), first + count)
        self.mapper.span = self.span
        # Each interval gets all of its context, so that it is the same wherever the run begins.
        before, after = (-(-each // grid.interval) for each in context(grid))
        start = max(0, (first - before) * grid.interval - echo.before) // (n + prefix)
        stop = -(-((self.span.stop + after) * grid.interval + echo.after) // (n + prefix))
        points = as_constellation(f.qam)
        if f.constellation is not None:
            points = CONSTELLATIONS.find(f.constellation)
        batch = max(1, _BATCH_SAMPLES // n)
        self.waveform = _waveform(f, prefix, grid)
        chain: list[Block] = [
            blocks.BitSource(n * points.bits, stop - start, seed=f.seed, batch=batch, first=start),
            blocks.QamMapper(points),
            blocks.Modulator(self.waveform),
            *([blocks.Throttle(grid.rate)] if realtime else []),
            blocks.Serializer(),
            echo,
        ]
        self.graph.connect(*chain)
        self.graph.group(*chain)

    def unused(self, has_targets: bool = False) -> set[str]:
        """The settings that have no effect beside the others."""
        idle = {name for name in SCENE if name.startswith("target_") and has_targets}
        if self.sources:
            return {*SCENE, *SHARED} - {"carrier", "subcarriers", "prefix"}
        if all(each.rcs is None for each in self.targets):
            idle |= {"tx_power", "antenna_gain", "noise_figure"}
        else:
            idle.add("target_snr")
        if not WAVEFORMS.find(self._frames.waveform).has_c1:
            idle |= {"c1", "c1_index", "c2"}
        return idle | ({"qam"} if self._frames.constellation is not None else set())

    def _unused(self, named: list[str], has_targets: bool) -> Iterator[str]:
        idle = [name for name in named if name in self.unused(has_targets)]
        for name in [*idle, *["target"] * bool(has_targets and self.sources)]:
            yield f"{name} has no effect here"

    def _doubtful(self) -> Iterator[str]:
        grid, lengths = self.grid, [getattr(each, "length", None) for each in self.sources]
        yield from results.past_unambiguous(grid, results.unambiguous(grid, self.division))
        if self.division and grid.max_delay > self.division.prefix + 1e-6:
            reach = grid.range_of(self.division.prefix)
            yield f"division loses SNR beyond {reach:.6g} m, where an echo is past the prefix"
        reports = [each.report() for each in self.sources]
        if len(carriers := {each["frequency"] for each in reports if each.get("frequency")}) > 1:
            yield (
                "the inputs were tuned to {:.10g} and {:.10g} Hz, and speeds are for {:.10g} Hz: "
                "an offset between their signals reads as speed"
            ).format(*sorted(carriers), grid.carrier)
        if any(t.range > grid.max_range or abs(t.speed) > grid.max_speed for t in self.targets):
            yield "a target lies outside the search: raise max_range or max_speed"
        if (
            shortest := min((n for n in lengths if n is not None), default=math.inf)
        ) < grid.interval:
            raise ValueError(
                f"an input has {shortest:,} samples, under one interval of {grid.interval:,}: "
                "give a shorter interval"
            )

    def run(
        self, placement: str = "processes", progress: Callable[[Sensed], object] | None = None
    ) -> Sensed:
        """Run once, as `Flowgraph.run` does."""
        watch = None if progress is None else lambda status: progress(self.result(status))
        return self.result(self.graph.run(placement, watch))

    def wait(self, running: Running, progress: Callable[[Sensed], object] | None = None) -> Sensed:
        """Like `run`, for a run that `graph.start` began."""
        watch = None if progress is None else lambda status: progress(self.result(status))
        return self.result(running.wait(progress=watch))

    def result(self, status: Status) -> Sensed:
        """What a status of `graph` shows."""
        report, told = (
            {**status[self.mapper], **status[self.sink]},
            [status[s] for s in self.sources],
        )
        for name in ("samples_lost", "discontinuities"):
            report[name] = sum(each.get(name, 0) for each in told)
        report["lengths"] = [
            getattr(source, "length", None) or each.get("samples", 0) + each.get("samples_lost", 0)
            for source, each in zip(self.sources, told, strict=True)
            if not status.interrupted
        ]
        if not self.sources:
            report.pop("offset", None)
        return results.sensed(self.grid, self.settings.pfa, self.division, report, status)


def _waveform(s: Settings, prefix: int, grid: dsp.RadarGrid) -> dsp.AnyWaveform:
    """AFDM's c1 is by default Bemani's for the largest Doppler of the search."""
    family, n = WAVEFORMS.find(s.waveform), s.subcarriers
    made = family.make(n, prefix)
    if not (family.has_c1 and isinstance(made, dsp.Waveform)):
        return made
    if s.c1 is not None and s.c1_index is not None:
        raise ValueError("give c1 or c1_index, not both")
    index = 2 * math.ceil(grid.max_doppler * n - 1e-6) + 1 if s.c1_index is None else s.c1_index
    c1 = index / (2 * n) if s.c1 is None else s.c1
    return replace(made, c1=c1, c2=made.c2 if s.c2 is None else s.c2)
