"""From a plan to a run, with Ctrl-C handled from the first moment."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from afdm_blocks.runtime.block import Block
from afdm_blocks.runtime.interrupts import stop_on_interrupt
from afdm_blocks.runtime.launcher.placements import (
    Background,
    Processes,
    work_in_threads,
    work_inline,
)
from afdm_blocks.runtime.launcher.running import Running
from afdm_blocks.runtime.launcher.supervisor import Launch, Supervisor
from afdm_blocks.runtime.planning.plan import Plan
from afdm_blocks.runtime.status import PERIOD, Status

PLACEMENTS: Mapping[str, Launch] = {
    "processes": Processes,
    "threads": partial(Background, work_in_threads),
    "inline": partial(Background, work_inline),
}


def start(plan: Plan, blocks: Mapping[str, Block], placement: str) -> Running:
    """Return once frames flow, or once only peers are awaited."""
    with _launched(plan, blocks, placement) as (running, supervisor):
        reached = supervisor.started if plan.self_contained else supervisor.linked
        while not reached.wait(PERIOD):
            pass
        if supervisor.failure and not supervisor.seconds:
            running.wait()
        return running


def run(
    plan: Plan,
    blocks: Mapping[str, Block],
    placement: str,
    progress: Callable[[Status], object] | None,
) -> Status:
    """Return at the end."""
    with _launched(plan, blocks, placement) as (running, supervisor):
        while not supervisor.over.wait(PERIOD):
            if progress and supervisor.started.is_set():
                progress(running.status())
        return running.wait()


@contextmanager
def _launched(
    plan: Plan, blocks: Mapping[str, Block], placement: str
) -> Iterator[tuple[Running, Supervisor]]:
    supervisor: Supervisor | None = None
    stopped = False

    def stop() -> None:
        nonlocal stopped
        stopped = True
        if supervisor:
            supervisor.submit(supervisor.stop)

    with stop_on_interrupt(stop):
        supervisor = Supervisor(plan, PLACEMENTS[placement])
        running = Running(plan, blocks, supervisor)
        try:
            if stopped:
                stop()
            yield running, supervisor
        except BaseException:
            running.abort()
            raise
