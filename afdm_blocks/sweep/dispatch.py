"""Schedules a sweep's jobs on a worker pool, collects their counts, and shows the progress."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, wait
from contextlib import contextmanager
from typing import Any, NamedTuple

from afdm_blocks.display import counted, duration, is_watched, progress_line
from afdm_blocks.runtime.errors import RunError, blame
from afdm_blocks.sweep.job import Answer, Job
from afdm_blocks.sweep.point_accumulator import Goal, Tally
from afdm_blocks.sweep.pools.base import Pending, Pool
from afdm_blocks.sweep.store import Store

#: The longest wait between two reports of progress, in seconds.
_PERIOD = 0.25
#: A job is made to take about this many seconds, and at most so many records and symbols.
_JOB_SECONDS = 1.0
_MOST_RECORDS, _MOST_SYMBOLS = 64, 2**22


class Progress(NamedTuple):
    """How far a sweep is. `frames_left` is what the open points need to reach the cap."""

    points_done: int
    points: int
    frames: int
    frames_left: int
    workers: int


#: Called with the progress, and with the seconds that seem to be left, once that can be judged.
Watcher = Callable[[Progress, float | None], object]


@contextmanager
def watcher(progress: Any) -> Iterator[Watcher | None]:
    """The callback that the `progress` argument of `run` asks for, if any."""
    if callable(progress):
        yield lambda now, _: progress(now)
    elif is_watched() if progress is None else progress:
        with progress_line() as show:
            yield lambda now, left: show(_progress_text(now, left))
    else:
        yield None


def _progress_text(now: Progress, left: float | None) -> str:
    doing = counted(now.workers, "worker") if now.workers else "waiting for workers"
    ahead = "" if left is None else f"  about {duration(left)} left"
    return f"{now.points_done} of {now.points} points  {now.frames:,} frames{ahead}  {doing}"


def answer_of(done: Pending) -> Answer:
    """The result of a finished job. Any failure of a worker is a RunError."""
    try:
        return done.result()
    except RunError:
        raise
    except CancelledError:
        raise RunError("The scheduler", "was lost, or dropped a job: run this again") from None
    except Exception as error:
        raise blame("A worker", error) from error


class Dispatch:
    """Runs jobs until every point stops. Their size depends on the clock, and changes no count.

    Attributes:
        seconds: Since the first frame was sent.
        notes: The jobs' notes, without repeats.
    """

    def __init__(
        self, tallies: Sequence[Tally], goal: Goal, store: Store | None, batch: int | None
    ) -> None:
        self._tallies, self._goal, self._store, self._batch = tallies, goal, store, batch
        self._pending: dict[Pending, list[int]] = {}
        #: By the number of a point: its share of the seconds per frame in its last job.
        self._frame_seconds: dict[int, float] = {}
        self._began = math.inf
        self.seconds = 0.0
        self.notes: dict[str, None] = {}
        self._offered: set[str] = set()
        self._unseen = list(goal.metrics)

    def run(self, pool: Pool, watch: Watcher | None) -> None:
        while left := [n for n, tally in enumerate(self._tallies) if not tally.stop]:
            if watch:
                count, frames = len(self._tallies), sum(each.frames for each in self._tallies)
                to_cap = sum(self._goal.max_frames - self._tallies[n].frames for n in left)
                now = Progress(count - len(left), count, frames, to_cap, pool.workers)
                watch(now, self._seconds_left(left, pool.workers))
            self._fill(pool)
            if not self._pending:  # A cluster has no workers yet.
                time.sleep(_PERIOD)
            for done in wait(self._pending, _PERIOD, FIRST_COMPLETED).done:
                self._collect(done)
                self._check_metrics()

    def _check_metrics(self) -> None:
        """Refuse a metric that no block gives, as soon as every point has shown that."""
        tallies = self._tallies
        self._unseen = [name for name in self._unseen if name not in self._offered]
        self._unseen = [n for n in self._unseen if not any(t.frames_with(n) for t in tallies)]
        if self._unseen and all(t.stop or n in self._frame_seconds for n, t in enumerate(tallies)):
            offered = f", only {', '.join(sorted(self._offered))}" if self._offered else ""
            raise ValueError(
                f"no block gives a column {self._unseen[0]}{offered}: in your block, return "
                f"frames.with_columns({self._unseen[0]}=...), with one number a frame, or on iq "
                "samples give it in report()"
            )

    def _seconds_left(self, left: list[int], workers: int) -> float | None:
        if not self._frame_seconds or not workers:
            return None
        usual = sum(self._frame_seconds.values()) / len(self._frame_seconds)
        return (
            sum(self._frame_seconds.get(n, usual) * self._tallies[n].frames_left for n in left)
            / workers
        )

    def _fill(self, pool: Pool) -> None:
        while len(self._pending) < pool.slots:
            wanted = {n: u for n, tally in enumerate(self._tallies) if (u := tally.urgency())}
            if not wanted:
                return
            first = min(wanted, key=wanted.__getitem__)
            case, numbers, records = self._tallies[first].case, [first], 1
            if case.kin is not None:
                same = (n for n in wanted if wanted[n][1] == wanted[first][1] and n != first)
                numbers += [n for n in same if self._tallies[n].case.kin == case.kin]
                pace = sum(self._frame_seconds.get(n, math.inf) for n in numbers)
                frames = min(_JOB_SECONDS / pace, _MOST_SYMBOLS / case.settings.subcarriers)
                records = self._tallies[first].room(
                    min(_MOST_RECORDS, int(frames / case.job_frames))
                )
            tallies = [self._tallies[n] for n in numbers]
            records = min(tally.room(records) for tally in tallies)
            (span,) = {tally.issue(records) for tally in tallies}
            kin = tuple(tally.case for tally in tallies[1:])
            job = Job(case, *span, self._batch, kin, metrics=self._goal.metrics)
            self._pending[pool.submit(job)] = numbers

    def _collect(self, done: Pending) -> None:
        numbers, answer = self._pending.pop(done), answer_of(done)
        self.notes |= dict.fromkeys(answer.notes)
        self._offered |= answer.offered
        for number, records in zip(numbers, answer.records, strict=True):
            for counts in records:
                if self._store:
                    self._store.append(number, counts)
                self._tallies[number].add(counts)
            frames = len(numbers) * sum(counts.frames for counts in records)
            self._frame_seconds[number] = max(answer.seconds, 1e-6) / frames
        now = time.perf_counter()
        self._began = min(self._began, now - answer.seconds)
        self.seconds = now - self._began
