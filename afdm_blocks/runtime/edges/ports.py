"""A block's ports: the queues that line up its inputs by frame number, and the edges behind them.

A port has an edge for each copy of a replicated neighbour, and batches go to them round robin. Each
copy marks the end of its output for a batch, and the consumer reads them in turn, mark by mark.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Collection, Sequence

from afdm_blocks.runtime.edges.protocol import WINDOW, Consumer, Producer
from afdm_blocks.runtime.edges.wire import MAX_ARRAY_BYTES
from afdm_blocks.runtime.frames import Frames, size_of, tag_changes, with_shared_tags

#: How far a window is widened when the flowgraph would otherwise deadlock.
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
        #: The frame numbers at which the runs of the first batch end, once they have been found.
        self._run_ends: list[int] = []

    def take(self, count: int) -> Frames:
        """Remove up to `count` frames from the first batch."""
        first = self.batches[0]
        if count >= len(first):
            self._run_ends = []
            return self.batches.popleft()
        self.batches[0] = first[count:]
        return first[:count]

    def run_length(self, ignored: Collection[str]) -> int:
        """How many frames have the first one's tags, `ignored` tags aside."""
        first = self.batches[0]
        if not self._run_ends:
            changes = tag_changes(first, ignored).tolist() if first.frame_tags else []
            self._run_ends = [first.index + row for row in (*changes, len(first))]
        return self._run_ends[bisect_right(self._run_ends, first.index)] - first.index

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
    """Skip frames until all queues start at one frame number. False if one becomes empty."""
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


def take_run(queues: Sequence[InputQueue], per_frame: bool | Collection[str]) -> list[Frames]:
    """The longest run of frames that the first batches of lined-up queues all hold.

    It ends where a tag changes, unless the block takes that tag `per_frame`.
    """
    if per_frame is True:
        count = min(len(queue.batches[0]) for queue in queues)
        return [queue.take(count) for queue in queues]
    ignored = per_frame or ()
    count = min(queue.run_length(ignored) for queue in queues)
    return [with_shared_tags(queue.take(count), ignored) for queue in queues]


class Outlet:
    """The sending side of a connection."""

    def __init__(self, port: str, ends: list[Producer]) -> None:
        self.port = port
        self.ends = ends
        self._turn = 0

    @property
    def has_room(self) -> bool:
        return all(end.has_room for end in self.ends)

    @property
    def unwanted(self) -> bool:
        return all(end.ended for end in self.ends)

    def put(self, frames: Frames | None) -> None:
        end = self.ends[self._turn]
        for each in frames.runs() if frames is not None and end.transport.remote else [frames]:
            end.put(each)
        self._turn = (self._turn + 1) % len(self.ends)


class Inlet:
    """The receiving side of a connection. It fills an input's queue and gives back credit."""

    def __init__(self, queue: InputQueue, ends: list[Consumer]) -> None:
        self.queue = queue
        self.ends = ends
        self._turn = 0
        self._origins: deque[Consumer] = deque()

    def fill(self) -> None:
        """Move what has arrived into the queue, in order."""
        while (end := self.ends[self._turn]).inbox:
            frames = end.inbox.popleft()
            if frames is None:
                end.release()
                self._turn = (self._turn + 1) % len(self.ends)
            else:
                self.queue.batches.append(frames)
                self._origins.append(end)
        self.queue.closed = end.ended

    def release(self) -> None:
        """Give back credit for the batches that have left the queue."""
        while len(self._origins) > len(self.queue.batches):
            self._origins.popleft().release()

    @property
    def full(self) -> bool:
        return bool(self.queue.batches) and any(
            end.credit == 0 and not end.ended for end in self.ends
        )

    def widen(self) -> None:
        before = self.queue.window
        self.queue.widen()
        for end in self.ends:
            end.grant(self.queue.window - before)
