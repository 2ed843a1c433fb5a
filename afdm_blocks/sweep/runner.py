"""A sweep from start to end: hand out jobs, store what comes back, stop each point."""

import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from afdm_blocks import __version__
from afdm_blocks.channels.fading_bounds import frame_energies, mean_matched_filter_bound, outage
from afdm_blocks.channels.importance_sampling import DeepFades
from afdm_blocks.checks import whole
from afdm_blocks.cores import cores
from afdm_blocks.display import counted
from afdm_blocks.dsp.mapping.awgn_performance import least_snr
from afdm_blocks.dsp.mapping.qam import Qam
from afdm_blocks.link.emulated.settings import read
from afdm_blocks.radar.settings import is_radar
from afdm_blocks.runtime.interrupts import terminations_interrupt
from afdm_blocks.runtime.user_warnings import recorded_warnings
from afdm_blocks.sweep import outputs, result_notes, stored_check
from afdm_blocks.sweep.axes import HOLD, read_axes
from afdm_blocks.sweep.dispatch import Dispatch, Progress, watcher
from afdm_blocks.sweep.metrics import SENSING, declared
from afdm_blocks.sweep.parameter_grid import expand
from afdm_blocks.sweep.point import Point, keep_units
from afdm_blocks.sweep.point_accumulator import MAX_FRAMES, Goal, Tally
from afdm_blocks.sweep.point_plan import Case
from afdm_blocks.sweep.pools.base import InProcess, Pool
from afdm_blocks.sweep.pools.cluster import Cluster
from afdm_blocks.sweep.pools.local import LocalPool
from afdm_blocks.sweep.results import Results
from afdm_blocks.sweep.store import Store

DEFAULT_MAX_FRAMES = 1000 * HOLD
DEFAULT_PRECISION = 0.1
MAX_WORKERS = 1024

_NO_BOUND = (
    "Note: under fading, the bound is known only for BPSK and square QAM on up to 64 Rayleigh or "
    "Rice paths of a profile, and with antennas only for Rayleigh paths."
)
_BELOW_BOUND = (
    "Note: the Cramér-Rao bound is for unbiased estimates of every path. An NMSE lies below it "
    "here, as it can where paths are faint or too close to resolve."
)
_NO_OUTAGE = (
    "Note: the outage bound is known only for one stream on up to 64 Rayleigh or Rice paths of a "
    "profile, and with antennas only for Rayleigh paths."
)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a sweep. The `results` so far are in its folder too."""

    def __init__(self, results: Results) -> None:
        super().__init__()
        self.results = results


def run(
    *,
    out: str | os.PathLike[str] | None = None,
    max_frames: int = DEFAULT_MAX_FRAMES,
    precision: float = DEFAULT_PRECISION,
    semi_analytic: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    batch: int | None = None,
    progress: Callable[[Progress], object] | bool | None = None,
    frames: int | None = None,
    stop_on: str | None = None,
    deep_fades: bool = False,
    bound: bool = False,
    metrics: Sequence[str] = (),
    **settings: Any,
) -> Results:
    """Measure the BER, and any metrics of your own, at every combination of `settings`.

    Args:
        out: The folder to resume from and to write to. None keeps nothing.
        max_frames: The cap on each point.
        precision: A point stops once both ends of its interval are within this share of its BER.
            0 runs every point to the cap.
        semi_analytic: Average the predicted BER in place of counting errors.
        workers: Local processes. None means one for each core, and 1 means this process.
        scheduler: The address of a Dask scheduler, in place of local processes.
        batch: Frames per batch. It changes no result.
        progress: Called several times a second. True shows a line, and False nothing. None shows
            a line in a notebook or on a terminal.
        frames: Exactly so many a point, in place of `max_frames` and `precision`.
        stop_on: What `precision` is for: "ber", "fer" for the frame error rate, or one of
            `metrics`. None means "fer" for the points with a code, and "ber" for the others.
        deep_fades: Importance sampling: draw deep fades often and weight them, to reach rare
            errors with few channel realizations.
        bound: Give each point its matched-filter bound, or with a code its outage bound, and
            with an estimator the Cramér-Rao bound on its NMSE. The plots then draw them.
        metrics: The names of columns that your blocks give, with one number per frame. Each point
            gets their means over the frames, with intervals, as `metrics[name]`. With a sink of
            your own in `blocks`, they are all that is measured.
        **settings: Those of `link.Settings`: one value, several, or text such as "0:2:20".
            A part may be your own, and its parameters are axes too, as `equalizer__damping`.
            Any of `radar.RadarSettings`, such as `target_snr`, makes it a sweep of a radar. Its
            frames are intervals, and its `metrics` are "range_rmse", "speed_rmse", "pd" and
            "false_alarm_rate". The first decides when a point stops.

    Raises:
        ValueError: A setting or the folder is refused, before any work.
        RunError: A block or a worker failed. The work so far is kept.
        Interrupted: After Ctrl-C, SIGTERM or SIGHUP.

    >>> results = run(channel="awgn", ebn0=[0, 4], subcarriers=64, workers=1)
    >>> [(round(point.ber, 2), point.stop) for point in results.points]
    [(0.08, 'precision'), (0.01, 'precision')]
    """
    if frames is not None:
        if (max_frames, precision) != (DEFAULT_MAX_FRAMES, DEFAULT_PRECISION):
            raise ValueError("frames fixes the count: leave out max_frames and precision")
        max_frames, precision = whole("frames", read("frames", frames), 1, MAX_FRAMES), 0
    if senses := is_radar(settings):
        if semi_analytic or deep_fades or metrics or batch or stop_on not in (None, *SENSING):
            raise ValueError(
                "a sweep of a radar takes no semi_analytic, deep_fades, metrics or batch, and "
                f"stops on one of {', '.join(SENSING)}"
            )
        metrics, bound = list(SENSING), False
    goal = Goal(read("frames", max_frames), precision, semi_analytic, stop_on, declared(metrics))
    if scheduler is not None and (workers is not None or not scheduler):
        raise ValueError("give either a number of workers or a scheduler's address")
    workers = cores() if workers is None else whole("workers", workers, 1, MAX_WORKERS)

    with terminations_interrupt(), ExitStack() as stack:
        with recorded_warnings() as warned:
            grid = expand(axes := read_axes(settings), goal.semi_analytic, bool(deep_fades))
            if not goal.metrics and any(case.sink is None for case in grid.cases):
                raise ValueError(
                    'a sweep needs its own sink to count errors: give "before sink", or name in '
                    "metrics what your sink measures"
                )
            if batch is not None:
                largest = max(grid.cases, key=lambda case: case.settings.subcarriers)
                largest.link(frames=1, batch=batch)
            store = None if out is None else Store(Path(out), axes, grid)
            if store:
                stack.enter_context(closing(store))
        pools = stack.enter_context(ExitStack())
        pool = cache(lambda: pools.enter_context(closing(_pool(workers, scheduler))))
        notes: list[str] = []
        if store:
            with recorded_warnings() as more:
                notes += _drop_outdated(store, grid.cases, goal, pool)
            warned += more
        stored = store.stored if store else [[] for _ in grid.cases]
        tallies = [Tally(case, goal, each) for case, each in zip(grid.cases, stored, strict=True)]
        dispatch, interrupted = Dispatch(tallies, goal, store, batch), False
        lowest: dict[Tally, float | None] = {}
        try:
            with pools:
                if not all(tally.stop for tally in tallies):
                    with watcher(progress) as watch:
                        dispatch.run(pool(), watch)
            if senses:
                notes += result_notes.radar_notes(tallies)
            else:
                notes += result_notes.notes(tallies, goal.metrics, dispatch.notes)
            for curve in result_notes.curves(tallies) if bound else ():
                lowest.update(zip(curve, _curve_bounds([each.case for each in curve]), strict=True))
            unknown = (tally.case for tally, value in lowest.items() if value is None)
            notes += dict.fromkeys(_NO_OUTAGE if case.coded else _NO_BOUND for case in unknown)
        except KeyboardInterrupt:
            interrupted = True
        points = [_point(tally, lowest.get(tally), bound and not interrupted) for tally in tallies]
        if any(p.nmse_high and p.nmse_high < (p.nmse_bound or 0) for p in points):
            notes.append(_BELOW_BOUND)
        results = Results(
            points=points,
            settings={
                name: [list(each) if isinstance(each, tuple) else each for each in values]
                for name, values in axes.items()
            },
            files=grid.files,
            max_frames=goal.max_frames,
            precision=goal.precision,
            semi_analytic=goal.semi_analytic,
            notes=grid.notes + notes,
            seconds=dispatch.seconds,
            version=__version__,
            parts=grid.parts,
            warnings=warned,
            metrics=list(goal.metrics),
            stop_on=",".join(sorted({tally.stop_on for tally in tallies})),
        )
        if store:
            with recorded_warnings() as more:
                outputs.write(results, store.folder)
            warned += more  # The list that `results` holds.
    if interrupted:
        raise Interrupted(results)
    return results


def _drop_outdated(
    store: Store, cases: Sequence[Case], goal: Goal, pool: Callable[[], Pool]
) -> list[str]:
    """Start afresh the curves whose stored counts do not repeat, and give a note if any do not."""
    if not any(stored := store.stored):
        return []
    with ExitStack() as stack:
        # A finished sweep needs no workers, and none are started for the check alone.
        is_done = all(
            Tally(case, goal, each).stop for case, each in zip(cases, stored, strict=True)
        )
        workers = stack.enter_context(closing(InProcess())) if is_done else pool()
        changed, unchecked = stored_check.check(cases, stored, workers, goal.metrics)
    for reason in dict.fromkeys(unchecked.values()):
        warnings.warn(f"stored counts are used unchecked, since {reason}", stacklevel=3)
    if not changed:
        return []
    store.start_afresh([number for number, case in enumerate(cases) if case.curve in changed])
    return [
        f"Note: the stored counts of {counted(len(changed), 'curve')} did not repeat, so they were "
        "measured afresh. A part, what it reads, or this package has changed since."
    ]


def _point(tally: Tally, bound: float | None, bounds_nmse: bool) -> Point:
    point = tally.point()
    if tally.case.settings.estimator is not None:
        csi = tally.case.link(frames=1).csi
        figures: dict[str, Any] = csi.overhead
        point = replace(point, **figures, nmse_bound=csi.nmse_bound() if bounds_nmse else None)
    point = replace(point, outage=bound) if tally.case.coded else replace(point, bound=bound)
    keep_units(point, tally.units())
    return point


def _pool(workers: int, scheduler: str | None) -> Pool:
    if scheduler is not None:
        return Cluster(scheduler)
    return InProcess() if workers == 1 else LocalPool(workers)


def _curve_bounds(curve: Sequence[Case]) -> list[float | None]:
    """The matched-filter or outage bound at each point of a curve, or None where it is unknown."""
    link = curve[0].link(frames=1)
    model, points, fading = link.fading.channel, link.parts.constellation, link.fading
    noise_vars = np.array([link.csi.noise.variance(case.settings.ebn0) for case in curve])
    found, model = None, model.model if isinstance(model, DeepFades) else model
    if curve[0].coded:
        if model.random and link.parts.antennas.tx == 1 and (rate := link.csi.noise.rate) < 1:
            found = outage(model, fading.n, least_snr(points, rate) * noise_vars)
    elif not model.random:
        energies = frame_energies(fading.draw(0), fading.n, fading.prefix)
        found = points.ber(energies / noise_vars[:, None]).mean(axis=1)
    elif isinstance(points, Qam) or points.least_distance == 2:
        found = mean_matched_filter_bound(model, fading.n, len(points.points), noise_vars)
    return [None] * len(curve) if found is None else found.tolist()
