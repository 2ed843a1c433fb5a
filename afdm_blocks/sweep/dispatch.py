"""Keeping a pool busy with the jobs that are most surely needed."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, wait

from afdm_blocks.runtime.errors import RunError, blame
from afdm_blocks.sweep.job import Job
from afdm_blocks.sweep.point_accumulator import Goal, Tally
from afdm_blocks.sweep.pools.base import Pending, Pool
from afdm_blocks.sweep.progress import Progress, Watcher
from afdm_blocks.sweep.store import Store

#: The longest wait between two reports of progress, in seconds.
_PERIOD = 0.25
#: A job is made to take about this many seconds, and at most so many records and symbols.
_JOB_SECONDS = 1.0
_MOST_RECORDS, _MOST_SYMBOLS = 64, 2**22


class Dispatch:
    """How records are put together into jobs depends on the clock, and changes no count.

    Attributes:
        seconds: Since the first frame was sent.
    """

    def __init__(
        self, tallies: Sequence[Tally], goal: Goal, store: Store | None, batch: int | None
    ) -> None:
        self._tallies, self._goal, self._store, self._batch = tallies, goal, store, batch
        self._pending: dict[Pending, list[int]] = {}
        #: By the number of a point: its share of the seconds a frame in its last job.
        self._pace: dict[int, float] = {}
        self._began = math.inf
        self.seconds = 0.0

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

    def _seconds_left(self, left: list[int], workers: int) -> float | None:
        if not self._pace or not workers:
            return None
        usual = sum(self._pace.values()) / len(self._pace)
        return sum(self._pace.get(n, usual) * self._tallies[n].frames_left for n in left) / workers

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
                pace = sum(self._pace.get(n, math.inf) for n in numbers)
                frames = min(_JOB_SECONDS / pace, _MOST_SYMBOLS / case.settings.subcarriers)
                records = self._tallies[first].room(
                    min(_MOST_RECORDS, int(frames / case.job_frames))
                )
            tallies = [self._tallies[n] for n in numbers]
            records = min(tally.room(records) for tally in tallies)
            (span,) = {tally.issue(records) for tally in tallies}
            kin = tuple(tally.case for tally in tallies[1:])
            self._pending[pool.submit(Job(case, *span, self._batch, kin))] = numbers

    def _collect(self, done: Pending) -> None:
        numbers = self._pending.pop(done)
        try:
            answer = done.result()
        except RunError:
            raise
        except CancelledError:
            raise RunError("The scheduler", "was lost, or dropped a job: run this again") from None
        except Exception as error:
            raise blame("A worker", error) from error
        for number, records in zip(numbers, answer.records, strict=True):
            for counts in records:
                if self._store:
                    self._store.append(number, counts)
                self._tallies[number].add(counts)
            frames = len(numbers) * sum(counts.frames for counts in records)
            self._pace[number] = max(answer.seconds, 1e-6) / frames
        now = time.perf_counter()
        self._began = min(self._began, now - answer.seconds)
        self.seconds = now - self._began
