"""A connection as a block sees it: one edge, or one for each copy of a replicated neighbour.

Batches are dealt to the copies in turn. Each copy sends a mark after all that it made of a batch,
so the consumer restores the order by reading from one copy up to its mark, then from the next.
"""

from __future__ import annotations

from collections import deque

from afdm_blocks.runtime.align import InputQueue
from afdm_blocks.runtime.frames import Frames
from afdm_blocks.runtime.protocol import Receiver, Sender


class Outlet:
    """The sending side of a connection."""

    def __init__(self, port: str, lanes: list[Sender]) -> None:
        self.port = port
        self.lanes = lanes
        self._turn = 0

    @property
    def has_room(self) -> bool:
        return all(lane.has_room for lane in self.lanes)

    @property
    def unwanted(self) -> bool:
        return all(lane.ended for lane in self.lanes)

    def put(self, frames: Frames | None) -> None:
        self.lanes[self._turn].put(frames)
        self._turn = (self._turn + 1) % len(self.lanes)


class Inlet:
    """The receiving side of a connection. It fills an input's queue and gives back credit."""

    def __init__(self, queue: InputQueue, lanes: list[Receiver]) -> None:
        self.queue = queue
        self.lanes = lanes
        self._turn = 0
        self._origins: deque[Receiver] = deque()

    def fill(self) -> None:
        """Move what has arrived into the queue, in order."""
        while (lane := self.lanes[self._turn]).inbox:
            frames = lane.inbox.popleft()
            if frames is None:
                lane.release()
                self._turn = (self._turn + 1) % len(self.lanes)
            else:
                self.queue.batches.append(frames)
                self._origins.append(lane)
        self.queue.closed = lane.ended

    def release(self) -> None:
        """Give back credit for the batches that have left the queue."""
        while len(self._origins) > len(self.queue.batches):
            self._origins.popleft().release()

    @property
    def full(self) -> bool:
        return bool(self.queue.batches) and any(
            lane.credit == 0 and not lane.ended for lane in self.lanes
        )

    def widen(self) -> None:
        before = self.queue.window
        self.queue.widen()
        for lane in self.lanes:
            lane.grant(self.queue.window - before)
