"""Before a sweep resumes, it checks that the stored counts are still what its links give.

No digest of a part sees everything that the part depends on: files that it reads, the environment,
or a change in this package. So some stored frames are run again. Each curve repeats one whole
record, at its point with the most errors, and each other point repeats its first unit.
"""

import time
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from typing import NamedTuple

import numpy as np

from afdm_blocks.runtime import RunError
from afdm_blocks.sweep.count_records import Counts, column_counts
from afdm_blocks.sweep.dispatch import answer_of
from afdm_blocks.sweep.job import Job
from afdm_blocks.sweep.point_plan import Case
from afdm_blocks.sweep.pools.base import Pending, Pool

#: Another processor rounds differently. A count may be off by this share, and by one decision.
_TOLERANCE = 2e-3


class Verdict(NamedTuple):
    """By `Case.curve`.

    Attributes:
        changed: The curves whose stored counts are another link's.
        unchecked: Those that could not be checked, each with the reason.
    """

    changed: set[str]
    unchecked: dict[str, str]


def check(
    cases: Sequence[Case], stored: Sequence[Sequence[Counts]], pool: Pool, metrics: tuple[str, ...]
) -> Verdict:
    """`stored` has the records of each case, in the order in which they were written."""
    trials, verdict = _trials(cases, stored, metrics), Verdict(set(), {})
    results = _run([job for job, _ in trials], pool)
    differing: dict[str, tuple[Job, Counts]] = {}
    for (job, old), new in zip(trials, results, strict=True):
        if isinstance(new, RunError):
            verdict.unchecked[job.case.curve] = f"a job fails here ({new})"
        elif not _agree(old, new):
            differing.setdefault(job.case.curve, (job, new))
    # A part that is not seeded differs every time, and could otherwise never be resumed.
    repeats = _run([job for job, _ in differing.values()], pool)
    for (curve, (_, new)), again in zip(differing.items(), repeats, strict=True):
        if isinstance(again, RunError) or _agree(new, again):
            verdict.changed.add(curve)
        else:
            verdict.unchecked[curve] = "a part gives other results each time: seed it"
    return verdict


def _trials(
    cases: Sequence[Case], stored: Sequence[Sequence[Counts]], metrics: tuple[str, ...]
) -> list[tuple[Job, Counts]]:
    """The jobs to repeat, each with the record that it must give the start of."""
    earliest = [
        (case, min(reversed(records), key=lambda each: each.first))
        for case, records in zip(cases, stored, strict=True)
        if records
    ]
    trials, begun = [], set()
    for case, old in sorted(earliest, key=lambda pair: -sum(pair[1].units.get("errors", ()))):
        present = {m: old.units[n] for m in metrics if (n := column_counts(m)[1]) in old.units}
        # A user's block may look ahead, or report on its whole job.
        has_report = any(frames[0] > case.unit for frames in present.values())
        is_whole = case.curve not in begun or case.lead_in or has_report
        frames = old.frames if is_whole else min(case.unit, old.frames)
        trials.append((Job(case, old.first, frames, metrics=tuple(present)), old))
        begun.add(case.curve)
    return trials


def _run(jobs: Sequence[Job], pool: Pool) -> list[Counts | RunError]:
    results: dict[int, Counts | RunError] = {}
    pending: dict[Pending, int] = {}
    while len(results) < len(jobs):
        while len(pending) < pool.slots and (number := len(results) + len(pending)) < len(jobs):
            pending[pool.submit(jobs[number])] = number
        if not pending:  # A cluster has no workers yet.
            time.sleep(0.25)
        for done in wait(pending, 0.25, FIRST_COMPLETED).done:
            try:
                results[pending[done]] = answer_of(done).records[0][0]
            except RunError as error:
                results[pending[done]] = error
            del pending[done]
    return [results[number] for number in range(len(jobs))]


def _agree(old: Counts, new: Counts) -> bool:
    """Whether the counts that both have are the same, for the units of `new`."""
    for name in old.units.keys() & new.units.keys():
        now = np.array(new.units[name])
        before = np.array(old.units[name][: len(now)])
        if before.shape != now.shape:
            return False
        slack = 1 if name in ("errors", "frame_errors") else 1e-12
        if np.abs(now - before).sum() > slack + _TOLERANCE * np.abs(before).sum():
            return False
    return old.frame_bits == new.frame_bits
