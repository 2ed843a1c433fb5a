"""A connection as a block sees it: one edge, or one for each copy of a replicated neighbour.

Batches go to the copies round robin. Each copy sends a mark after all its output for a batch,
so the consumer restores the order by reading from one copy up to its mark, then from the next.
"""

from collections import deque

from afdm_blocks.runtime.edges.protocol import Consumer, Producer
from afdm_blocks.runtime.edges.queues import InputQueue
from afdm_blocks.runtime.frames import Frames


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
