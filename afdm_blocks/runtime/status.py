"""The status of a run: each block's rate, load and report, while it runs and at its end."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

from afdm_blocks.runtime.block import Block

#: Seconds between progress calls, and between a block's reports.
PERIOD = 0.2


@dataclass(frozen=True)
class BlockStatus:
    """One block's figures: recent ones while it runs, and the whole run's once it has finished.

    Attributes:
        report: What the block's `report` last gave.
        frames: Frames taken in, or given out by a source.
        skipped: Frames thrown away at one input because another lacked them.
        rate: Frames per second.
        load: Share of the time spent inside the block's own methods and not `waiting`, from 0 to 1.
        queue: How full its emptiest input is, from 0 to 1. It is near 1 at the bottleneck.
        pid: The process that runs it.
        finished: Whether it has given all its output.
    """

    report: Mapping[str, Any] = field(default_factory=dict)
    frames: int = 0
    skipped: int = 0
    rate: float = 0.0
    load: float = 0.0
    queue: float = 0.0
    pid: int | None = None
    finished: bool = False


@dataclass(frozen=True)
class Status:
    """A run at one moment. `status[block]` or `status["Name"]` is that block's report.

    Attributes:
        blocks: The figures by name, producers first. Replicas are "Name[0]", "Name[1]" and so on.
        seconds: Time since the frames began to flow, which leaves out start-up.
        interrupted: Whether Ctrl-C or `stop` cut the run short.
        finished: Whether this is the final result.
    """

    blocks: Mapping[str, BlockStatus]
    seconds: float
    interrupted: bool
    finished: bool
    _graph: Mapping[str, Block] = field(repr=False, compare=False)

    def __getitem__(self, block: Block | str) -> dict[str, Any]:
        return dict(self.of(block).report)

    def of(self, block: Block | str) -> BlockStatus:
        """The figures of a block, or of the first copy of a replicated one."""
        name = name_in(self._graph, block)
        figures = self.blocks.get(name) or self.blocks.get(f"{name}[0]")
        if figures is None:
            raise KeyError(f"no block {name!r} runs here, only {', '.join(self.blocks)}")
        return figures


def name_in(blocks: Mapping[str, Block], block: Block | str) -> str:
    """The name of a block that is given as itself or by name."""
    if isinstance(block, str):
        return block
    for name, candidate in blocks.items():
        if candidate is block:
            return name
    raise KeyError(f"this {type(block).__name__} is not in the flowgraph")


class Meter:
    """Turns the successive snapshots of one stage into figures."""

    def __init__(self) -> None:
        self.latest = BlockStatus()
        self._before = (0.0, 0, 0.0)

    def update(self, snapshot: Mapping[str, Any], seconds: float) -> None:
        """Take in a snapshot made `seconds` into the run."""
        then, frames, busy = (0.0, 0, 0.0) if snapshot["finished"] else self._before
        span = max(seconds - then, 1e-9)
        self._before = (seconds, snapshot["frames"], snapshot["busy"])
        self.latest = BlockStatus(
            rate=(snapshot["frames"] - frames) / span,
            load=min(1.0, (snapshot["busy"] - busy) / span),
            **{key: value for key, value in snapshot.items() if key != "busy"},
        )


class _Waited(threading.local):
    seconds = 0.0


_waited = _Waited()


@contextmanager
def waiting() -> Iterator[None]:
    """Wrap a block's wait for a clock, device or peer, to leave that time out of its load.

    Do not yield inside it.

    >>> import time
    >>> with waiting():
    ...     time.sleep(0.001)
    """
    began, before = perf_counter(), _waited.seconds
    try:
        yield
    finally:
        _waited.seconds = before + perf_counter() - began


def work_clock() -> float:
    """Seconds, on a clock that stands still while this thread is `waiting`."""
    return perf_counter() - _waited.seconds
