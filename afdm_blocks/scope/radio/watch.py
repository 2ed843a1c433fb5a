"""Collects the page's data from a receiver."""

from collections import deque

from afdm_blocks.link import Received, Receiver
from afdm_blocks.runtime import Running, Tap
from afdm_blocks.scope.watch import HISTORY, PERIOD, Watch

#: A whole batch, since the very end of a recording is silence.
_SAMPLES = 2**17


class RadioWatch(Watch):
    """Taps the samples as they come, and follows the receiver's figures.

    Attributes:
        received: At the last look.
        looks: The same at each of the latest.
    """

    def __init__(self, running: Running, receiver: Receiver) -> None:
        self._receiver = receiver
        super().__init__(running)
        self.received = Received()
        self.looks: deque[Received] = deque(maxlen=round(HISTORY / PERIOD))

    def _tap_samples(self) -> Tap:
        return self._running.tap(self._receiver.source, frames=_SAMPLES)

    def sample(self) -> None:
        ended = self.status.finished and self.looks
        super().sample()
        # Blocks give their first reports one by one.
        if not ended and self.status[self._receiver.chain.synchronizer]:
            self.received = self._receiver.result(self.status)
            self.looks.append(self.received)
