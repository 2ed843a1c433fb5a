"""The interface of a worker pool, and the simplest one: this process."""

from concurrent.futures import Future
from typing import Protocol, TypeAlias

from threadpoolctl import threadpool_limits

from afdm_blocks.runtime import RunError
from afdm_blocks.sweep.job import Answer, Job, measure

Pending: TypeAlias = Future[Answer]


class Pool(Protocol):
    """Somewhere to run `measure`."""

    @property
    def workers(self) -> int:
        """Jobs that can run at once, now."""

    @property
    def slots(self) -> int:
        """Jobs to keep handed out, so that no worker waits for its next."""

    def submit(self, job: Job) -> Pending: ...

    def close(self) -> None:
        """Drop the jobs that are left, at once."""


class InProcess:
    """A `Pool` that runs each job in this process, as it is submitted."""

    workers = slots = 1

    def __init__(self) -> None:
        self._limits = threadpool_limits(1)

    def submit(self, job: Job) -> Pending:
        done: Pending = Future()
        try:
            done.set_result(measure(job))
        except RunError as error:
            done.set_exception(error)
        return done

    def close(self) -> None:
        self._limits.restore_original_limits()
