"""The handle on a flowgraph that is running."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import partial
from time import monotonic
from typing import Any, Self

from afdm_blocks.runtime.block import Block
from afdm_blocks.runtime.interrupts import stop_on_interrupt
from afdm_blocks.runtime.launcher.placements import PLACEMENTS
from afdm_blocks.runtime.launcher.supervisor import Supervisor
from afdm_blocks.runtime.planning.plan import Node, Plan
from afdm_blocks.runtime.status import PERIOD, Status, name_in
from afdm_blocks.runtime.tap import Tap
from afdm_blocks.runtime.workers.control import pack


class Running:
    """A run, from `Flowgraph.start`. Any thread may use it.

    Leaving a `with` statement stops the run and waits for it, or aborts it on an exception.
    """

    def __init__(self, plan: Plan, blocks: Mapping[str, Block], supervisor: Supervisor) -> None:
        self._plan = plan
        self._blocks = blocks
        self._supervisor = supervisor
        self._numbers = itertools.count()

    @property
    def blocks(self) -> dict[str, Block]:
        """The blocks that run here by name, producers first, with any relay that was added."""
        return {node.origin: node.block for node in self._plan.nodes}

    @property
    def edges(self) -> list[tuple[str, str]]:
        """The (producer, consumer) pairs within this part, by the names in `Status.blocks`."""
        return [(edge.producer, edge.consumer) for edge in self._plan.edges if not edge.route]

    def status(self) -> Status:
        """The latest figures and reports, which are renewed a few times a second."""
        supervisor = self._supervisor
        finished = supervisor.over.is_set()
        figures = {name: meter.latest for name, meter in supervisor.meters.items()}
        return Status(figures, supervisor.seconds, supervisor.interrupted, finished, self._blocks)

    def set(self, block: Block | str, /, **settings: Any) -> None:
        """Call the block's `set` between two batches, and return when it has.

        Raises:
            ValueError: The block refused, or has finished. The run goes on.
        """
        supervisor = self._supervisor
        for node in self._nodes(block):
            request = next(self._numbers)
            try:
                packed = pack({"type": "set", "request": request, "settings": settings})
            except (TypeError, OverflowError) as error:
                raise ValueError(f"{node.origin}: {error}") from None
            answer: Future[str | None] = Future()
            supervisor.submit(partial(supervisor.ask, node.name, request, packed, answer))
            while not answer.done() and not supervisor.over.is_set():
                wait([answer], PERIOD)
            if not answer.done() and supervisor.failure:
                raise supervisor.failure
            refusal = answer.result() if answer.done() else "it has already finished"
            if refusal is not None:
                raise ValueError(f"{node.origin}: {refusal}")

    def tap(self, block: Block | str, port: str | None = None, *, frames: int = 4) -> Tap:
        """Sample up to `frames` frames from an output, a few times a second."""
        supervisor = self._supervisor
        node = self._nodes(block)[0]
        outputs = list(node.block.outputs)
        if port is None and len(outputs) == 1:
            port = outputs[0]
        if port not in outputs:
            raise ValueError(f"name an output of {node.origin}: it has {outputs or 'none'}")
        if not isinstance(frames, int) or frames < 1:
            raise ValueError(f"frames must be a whole number from 1 up, got {frames}")
        number = next(self._numbers)

        def command(**fields: object) -> None:
            supervisor.submit(partial(supervisor.send, node.name, pack({"tap": number, **fields})))

        def detach() -> None:
            supervisor.taps.pop(number, None)
            command(type="untap")

        tap = supervisor.taps[number] = Tap(detach)
        command(type="tap", port=port, count=frames)
        return tap

    def wait(
        self, timeout: float | None = None, progress: Callable[[Status], object] | None = None
    ) -> Status:
        """Wait for the end and give the result. Ctrl-C stops the run, and a second aborts it.

        `progress` is called a few times a second with the status so far.

        Raises:
            RunError: A block failed.
            TimeoutError: `timeout` seconds have passed. The run goes on.
        """
        supervisor = self._supervisor
        deadline = math.inf if timeout is None else monotonic() + timeout
        try:
            with stop_on_interrupt(partial(supervisor.submit, supervisor.stop)):
                # In slices, because a signal that lands on another thread does not wake this one.
                while not supervisor.over.wait(min(PERIOD, deadline - monotonic())):
                    if monotonic() >= deadline:
                        raise TimeoutError(f"the flowgraph still runs after {timeout} s")
                    if progress and supervisor.started.is_set():
                        progress(self.status())
        except KeyboardInterrupt:
            self.abort()
            raise
        if supervisor.failure:
            raise supervisor.failure
        return self.status()

    def stop(self, timeout: float | None = None) -> Status:
        """Stop the sources, then `wait` for the frames under way to drain."""
        self._supervisor.submit(self._supervisor.stop)
        return self.wait(timeout)

    def abort(self) -> None:
        """End the run within seconds, without draining. The blocks are closed."""
        self._supervisor.submit(partial(self._supervisor.abort, "the run was aborted"))
        self._supervisor.over.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            self.stop()
        else:
            self.abort()

    def _nodes(self, block: Block | str) -> list[Node]:
        name = name_in(self._blocks, block)
        nodes = [node for node in self._plan.nodes if node.origin == name]
        if not nodes:
            raise KeyError(f"no block {name!r} runs here")
        return nodes


def start(
    plan: Plan,
    blocks: Mapping[str, Block],
    placement: str,
    before: Callable[[Running], object] | None,
) -> Running:
    """Launch the plan, and return once frames flow or only remote peers are still awaited."""
    with _launched(plan, blocks, placement, before) as (running, supervisor):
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
    """Launch the plan, and return at the end of the run."""
    with _launched(plan, blocks, placement) as (running, supervisor):
        while not supervisor.over.wait(PERIOD):
            if progress and supervisor.started.is_set():
                progress(running.status())
        return running.wait()


@contextmanager
def _launched(
    plan: Plan,
    blocks: Mapping[str, Block],
    placement: str,
    before: Callable[[Running], object] | None = None,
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
            try:
                if before:
                    before(running)
            finally:
                supervisor.thread.start()
            if stopped:
                stop()
            yield running, supervisor
        except BaseException:
            running.abort()
            raise
