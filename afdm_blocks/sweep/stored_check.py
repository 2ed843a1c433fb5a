"""Before a sweep resumes, it checks that the stored counts are still what its links give.

No digest of a part sees everything that the part depends on: files that it reads, the environment,
or a change in this package. So some stored frames are run again: each curve's record with the most
errors, and at each point the first unit and one with errors, where a changed decoder would show.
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
    """The outcome of the check, with each curve named by its `Case.curve`.

    Attributes:
        changed: The curves whose stored counts are another link's.
        unchecked: The curves that could not be checked, each with the reason.
    """

    changed: set[str]
    unchecked: dict[str, str]


def check(
    cases: Sequence[Case], stored: Sequence[Sequence[Counts]], pool: Pool, metrics: tuple[str, ...]
) -> Verdict:
    """Repeat some of the records that are `stored` for each case, and compare."""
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
    """The jobs to repeat, each with the stored counts that it must give."""
    # Records with other counts are from another release, or from a run with other metrics.
    groups: dict[tuple[Case, frozenset[str]], list[Counts]] = {}
    for case, records in zip(cases, stored, strict=True):
        for record in records:
            groups.setdefault((case, frozenset(record.units)), []).append(record)
    worst = {group: max(records, key=_errors) for group, records in groups.items()}
    trials, curves = [], set()
    for group in sorted(groups, key=lambda group: -_errors(worst[group])):
        case, record = group[0], worst[group]
        present = tuple(name for name in metrics if column_counts(name)[1] in record.units)
        # A user's block may have a memory, or report on its whole job.
        has_report = any(record.units[column_counts(m)[1]][0] > case.unit for m in present)
        if case.lead_in or has_report:
            chosen = [record]
        else:
            start = min(groups[group], key=lambda each: each.first).of_unit(0, case.unit)
            deepest = record.of_unit(int(np.argmax(record.units.get("errors", 0))), case.unit)
            chosen = [start, deepest if case.curve in curves else record]
        curves.add(case.curve)
        for old in {each.first: each for each in chosen}.values():
            trials.append((Job(case, old.first, old.frames, metrics=present), old))
    return trials


def _errors(record: Counts) -> int:
    return int(sum(record.units.get("errors", ())))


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
    """Whether the counts that both have are the same."""
    for name in old.units.keys() & new.units.keys():
        before, now = np.array(old.units[name]), np.array(new.units[name])
        if before.shape != now.shape:
            return False
        slack = 1 if name in ("errors", "frame_errors") else 1e-12
        if np.abs(now - before).sum() > slack + _TOLERANCE * np.abs(before).sum():
            return False
    return old.frame_bits == new.frame_bits
