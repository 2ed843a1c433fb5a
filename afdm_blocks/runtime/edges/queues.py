"""Lining up a block's inputs by frame number."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

from afdm_blocks.runtime.edges.wire import MAX_ARRAY_BYTES
from afdm_blocks.runtime.frames import Frames, size_of
from afdm_blocks.runtime.mixed import first_run, plain

#: Messages that may be under way or waiting on one edge.
WINDOW = 8
#: How far a window is widened when the flowgraph would otherwise be stuck.
MAX_WINDOW = 1024
MAX_WAITING_BYTES = 4 * MAX_ARRAY_BYTES


class InputQueue:
    """The batches that wait at one input."""

    def __init__(self, port: str) -> None:
        self.port = port
        self.batches: deque[Frames] = deque()
        self.window = WINDOW
        #: No more batches will arrive.
        self.closed = False
        #: Frames thrown away because another input lacked them.
        self.skipped = 0

    def take(self, count: int) -> Frames:
        """Remove up to `count` frames from the first batch."""
        first = self.batches[0]
        if count >= len(first):
            return self.batches.popleft()
        self.batches[0] = first[count:]
        return first[:count]

    @property
    def can_widen(self) -> bool:
        return self.window < MAX_WINDOW and sum(map(size_of, self.batches)) < MAX_WAITING_BYTES

    def widen(self) -> None:
        """Double the window, because another input cannot advance until this one takes more."""
        if not self.can_widen:
            raise BufferError(
                f"{len(self.batches)} batches wait at input {self.port!r} for frames that do not "
                "reach the other inputs: a block before them holds back or drops too many"
            )
        self.window *= 2


def line_up(queues: Sequence[InputQueue]) -> bool:
    """Skip frames until all queues start at one frame number. False if one runs dry."""
    if len(queues) == 1:
        return bool(queues[0].batches)
    while all(queue.batches for queue in queues):
        start = max(queue.batches[0].index for queue in queues)
        behind = [queue for queue in queues if queue.batches[0].index < start]
        if not behind:
            return True
        for queue in behind:
            queue.skipped += len(queue.take(start - queue.batches[0].index))
    return False


def take_run(queues: Sequence[InputQueue], mixed: bool = False) -> list[Frames]:
    """The longest run of frames that the first batches of lined-up queues all hold.

    Unless it may be `mixed`, it ends where a tag changes.
    """
    count = min((len if mixed else first_run)(queue.batches[0]) for queue in queues)
    taken = [queue.take(count) for queue in queues]
    return taken if mixed else [plain(each) for each in taken]
