"""A sweep from start to end: hand out jobs, store what comes back, stop each point."""

import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, wait
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from afdm_blocks import __version__
from afdm_blocks.checks import whole
from afdm_blocks.display import counted, duration, is_watched, progress_line
from afdm_blocks.link.settings import read
from afdm_blocks.runtime.errors import RunError, blame
from afdm_blocks.runtime.notices import kept_warnings
from afdm_blocks.sweep import outputs, remarks
from afdm_blocks.sweep.axes import HOLD, read_axes
from afdm_blocks.sweep.grid import expand
from afdm_blocks.sweep.job import Job
from afdm_blocks.sweep.pools.base import Here, Pending, Pool
from afdm_blocks.sweep.pools.cluster import Cluster
from afdm_blocks.sweep.pools.local import LocalPool, cores
from afdm_blocks.sweep.results import Results
from afdm_blocks.sweep.store import Store
from afdm_blocks.sweep.tally import MAX_FRAMES, Goal, Tally

DEFAULT_MAX_FRAMES = 1000 * HOLD
DEFAULT_PRECISION = 0.1
MAX_WORKERS = 1024

#: The longest wait between two reports of progress, in seconds.
_PERIOD = 0.25


class Progress(NamedTuple):
    """How far a sweep is. `frames_left` is what the open points need to reach the cap."""

    points_done: int
    points: int
    frames: int
    frames_left: int
    workers: int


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
    stop_on: str = "ber",
    **settings: Any,
) -> Results:
    """Measure the BER at every combination of `settings`.

    Args:
        out: The folder to resume from and to write to. None keeps nothing.
        max_frames: The cap on each point.
        precision: A point stops once both ends of its interval are within this share of its BER.
            0 runs every point to the cap.
        semi_analytic: Average the predicted BER in place of counting errors.
        workers: Local processes. None means one for each core, and 1 means this process.
        scheduler: The address of a Dask scheduler, in place of local processes.
        batch: Frames a message. It changes no result.
        progress: Called several times a second. True shows a line, and False nothing. None shows
            a line in a notebook or on a terminal.
        frames: Exactly so many a point, in place of `max_frames` and `precision`.
        stop_on: The rate that `precision` is for: "ber", or "fer" for that of frames.
        **settings: Those of `link.Settings`: one value, several, or text such as "0:2:20".
            A part may be your own, and its parameters are axes too, as `equalizer__damping`.

    Raises:
        ValueError: A setting or the folder is refused, before any work.
        RunError: A block or a worker failed. The work so far is kept.
        Interrupted: After Ctrl-C.

    >>> results = run(channel="awgn", ebn0=[0, 4], subcarriers=64, workers=1)
    >>> [(round(point.ber, 2), point.stop) for point in results.points]
    [(0.08, 'precision'), (0.01, 'precision')]
    """
    if frames is not None:
        if (max_frames, precision) != (DEFAULT_MAX_FRAMES, DEFAULT_PRECISION):
            raise ValueError("frames fixes the count: leave out max_frames and precision")
        max_frames, precision = whole("frames", read("frames", frames), 1, MAX_FRAMES), 0
    goal = Goal(read("frames", max_frames), precision, semi_analytic, stop_on)
    if scheduler is not None and (workers is not None or not scheduler):
        raise ValueError("give either a number of workers or a scheduler's address")
    workers = cores() if workers is None else whole("workers", workers, 1, MAX_WORKERS)

    with ExitStack() as stack:
        with kept_warnings() as doubts:
            grid = expand(axes := read_axes(settings), goal.semi_analytic)
            if batch is not None:
                largest = max(grid.cases, key=lambda case: case.settings.subcarriers)
                largest.link(frames=1, batch=batch)
            store = None if out is None else Store(Path(out), axes, grid)
            if store:
                stack.enter_context(closing(store))
        tallies = [
            Tally(case, goal, store.stored[number] if store else ())
            for number, case in enumerate(grid.cases)
        ]
        dispatch, interrupted = _Dispatch(tallies, goal, store, batch), False
        notes: list[str] = []
        try:
            if not all(tally.stop for tally in tallies):
                with closing(_pool(workers, scheduler)) as pool, _watcher(progress) as watch:
                    dispatch.run(pool, watch)
            notes = remarks.notes(tallies)
        except KeyboardInterrupt:
            interrupted = True
        results = Results(
            points=[tally.point() for tally in tallies],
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
            warnings=doubts,
            stop_on=goal.stop_on,
        )
        if store:
            outputs.write(results, store.folder)
    if interrupted:
        raise Interrupted(results)
    return results


@contextmanager
def _watcher(progress: Any) -> Iterator[Callable[[Progress], object] | None]:
    if callable(progress) or not (is_watched() if progress is None else progress):
        yield progress or None
        return
    began, before = time.monotonic(), None

    def line(now: Progress) -> str:
        """The time left is at the pace so far, if every open point runs to the cap."""
        nonlocal before
        before = now.frames if before is None else before
        done, spent = now.frames - before, time.monotonic() - began
        left = f", at most {duration(spent / done * now.frames_left)} left" if done else ""
        doing = counted(now.workers, "worker") if now.workers else "waiting for workers"
        return f"{now.points_done} of {now.points} points  {now.frames:,} frames{left}  {doing}"

    with progress_line() as show:
        yield lambda now: show(line(now))


def _pool(workers: int, scheduler: str | None) -> Pool:
    if scheduler is not None:
        return Cluster(scheduler)
    return Here() if workers == 1 else LocalPool(workers)


class _Dispatch:
    """Keeps a pool busy with the jobs that are most surely needed."""

    def __init__(
        self, tallies: Sequence[Tally], goal: Goal, store: Store | None, batch: int | None
    ) -> None:
        self._tallies, self._goal, self._store, self._batch = tallies, goal, store, batch
        self._pending: dict[Pending, int] = {}
        self._began = math.inf
        self.seconds = 0.0

    def run(self, pool: Pool, progress: Callable[[Progress], object] | None) -> None:
        while left := [tally for tally in self._tallies if not tally.stop]:
            if progress:
                count, frames = len(self._tallies), sum(each.frames for each in self._tallies)
                to_cap = sum(self._goal.max_frames - tally.frames for tally in left)
                progress(Progress(count - len(left), count, frames, to_cap, pool.workers))
            self._fill(pool)
            if not self._pending:  # A cluster has no workers yet.
                time.sleep(_PERIOD)
            for done in wait(self._pending, _PERIOD, FIRST_COMPLETED).done:
                self._collect(done)

    def _fill(self, pool: Pool) -> None:
        while len(self._pending) < pool.slots:
            wanted = [(u, n) for n, tally in enumerate(self._tallies) if (u := tally.urgency())]
            if not wanted:
                return
            number = min(wanted)[1]
            tally = self._tallies[number]
            self._pending[pool.submit(Job(tally.case, *tally.issue(), self._batch))] = number

    def _collect(self, done: Pending) -> None:
        number = self._pending.pop(done)
        try:
            counts, seconds = done.result()
        except RunError:
            raise
        except CancelledError:
            raise RunError("The scheduler", "was lost, or dropped a job: run this again") from None
        except Exception as error:
            raise blame("A worker", error) from error
        if self._store:
            self._store.append(number, counts)
        self._tallies[number].add(counts)
        now = time.perf_counter()
        self._began = min(self._began, now - seconds)
        self.seconds = now - self._began
