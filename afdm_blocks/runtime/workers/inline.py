"""A whole flowgraph in one call stack, without sockets."""

from collections.abc import Callable, Mapping
from time import perf_counter

import numpy as np

from afdm_blocks.runtime.block import Block
from afdm_blocks.runtime.edges.ports import InputQueue
from afdm_blocks.runtime.errors import blame
from afdm_blocks.runtime.frames import private_copy
from afdm_blocks.runtime.interrupts import stop_on_interrupt
from afdm_blocks.runtime.planning.plan import Plan
from afdm_blocks.runtime.status import PERIOD, Meter, Status
from afdm_blocks.runtime.workers.stage import Stage


class Inline:
    """Steps each stage only when its output is needed, so that no block works ahead in vain."""

    def __init__(self, plan: Plan) -> None:
        stages = {node.name: Stage(node.name, node.block) for node in plan.nodes}
        self.stages = list(stages.values())
        self._feeds: dict[Stage, list[tuple[str, Stage, InputQueue]]] = {s: [] for s in self.stages}
        for edge in plan.edges:
            consumer = stages[edge.consumer]
            queue = consumer.queues[edge.connection.input]
            self._feeds[stages[edge.producer]].append((edge.connection.output, consumer, queue))

    def open(self) -> None:
        """Prepare and start every block."""
        # Once glibc has freed a block this large, it keeps each batch's memory for the next. That
        # is what a worker's environment asks of it, and it saves a quarter of a fast link's time.
        np.empty(16 << 20, np.uint8)
        self.each(lambda stage: stage.block.prepare())
        self.each(Stage.open)

    def each(self, action: Callable[[Stage], None]) -> None:
        """Apply `action` to every stage. A failure becomes a RunError that names its stage."""
        for stage in self.stages:
            try:
                action(stage)
            except Exception as error:
                raise blame(stage.name, error) from error

    def abandon(self) -> None:
        for stage in self.stages:
            stage.abandon()

    def turn(self) -> bool:
        """Step each stage that is needed, once. False when all have finished."""
        needed = self._needed()
        moved = False
        for stage in self.stages:
            if stage in needed and self._has_room(stage) and stage.ready():
                moved = True
                try:
                    self._step(stage)
                except Exception as error:
                    raise blame(stage.name, error) from error
        if needed and not moved and needed == self._needed():
            self.each(_widen_full_inputs)
        return bool(needed)

    def _needed(self) -> set[Stage]:
        needed: set[Stage] = set()
        for stage in reversed(self.stages):
            if stage.finished:
                continue
            has_consumers = False
            for _, consumer, queue in self._feeds[stage]:
                has_consumers = has_consumers or not consumer.finished
                if consumer in needed and not queue.batches and consumer.needs_input:
                    needed.add(stage)
                    break
            if not has_consumers:
                needed.add(stage)
                if self._feeds[stage]:
                    stage.cancel()
        return needed

    def _has_room(self, stage: Stage) -> bool:
        return all(
            consumer.finished or len(queue.batches) < queue.window
            for _, consumer, queue in self._feeds[stage]
        )

    def _step(self, stage: Stage) -> None:
        for port, frames in stage.step():
            for output, consumer, queue in self._feeds[stage]:
                if output == port and not consumer.finished:
                    queue.batches.append(private_copy(frames))
        if stage.finished:
            stage.close()
            for _, _, queue in self._feeds[stage]:
                queue.closed = True


def _widen_full_inputs(stage: Stage) -> None:
    for queue in stage.queues.values():
        if not stage.finished and len(queue.batches) >= queue.window:
            queue.widen()


def run_inline(
    plan: Plan, blocks: Mapping[str, Block], progress: Callable[[Status], object] | None
) -> Status:
    """Run to the end in the calling thread."""
    inline = Inline(plan)
    meters = {stage.name: Meter() for stage in inline.stages}
    interrupted = False

    def stop() -> None:
        nonlocal interrupted
        interrupted = True
        for block in blocks.values():
            block.stopping = True

    def status(finished: bool) -> Status:
        seconds = perf_counter() - began
        inline.each(lambda stage: meters[stage.name].update(stage.snapshot(), seconds))
        figures = {name: meter.latest for name, meter in meters.items()}
        return Status(figures, seconds, interrupted, finished, blocks)

    try:
        with stop_on_interrupt(stop):
            inline.open()
            began = shown = perf_counter()
            while inline.turn():
                if progress and perf_counter() - shown >= PERIOD:
                    progress(status(False))
                    shown = perf_counter()
            return status(True)
    finally:
        inline.abandon()
