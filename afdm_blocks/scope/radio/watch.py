"""Collects the page's data from a receiver."""

from collections import deque

from afdm_blocks.link import Received, Receiver
from afdm_blocks.runtime import Running
from afdm_blocks.scope.watch import HISTORY, PERIOD, Watch

#: Samples to tap: a whole batch, since the very end of a recording is silence.
_SAMPLES = 2**17


class RadioWatch(Watch):
    """Taps the samples as they come, and follows the receiver's figures.

    Attributes:
        received: The receiver's result at the last poll.
        results: Its result at each of the recent polls.
    """

    def __init__(self, running: Running, receiver: Receiver) -> None:
        self._receiver = receiver
        super().__init__(running, running.tap(receiver.source, frames=_SAMPLES))
        self.received = Received()
        self.results: deque[Received] = deque(maxlen=round(HISTORY / PERIOD))

    def sample(self) -> None:
        ended = self.status.finished and self.results
        super().sample()
        # Blocks give their first reports one by one.
        if not ended and self.status[self._receiver.chain.synchronizer]:
            self.received = self._receiver.result(self.status)
            self.results.append(self.received)
