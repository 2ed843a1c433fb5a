"""The write timeout of a sink that may block: ZeroMQ, a radio or a pipe."""

import time
from collections.abc import Callable

from afdm_blocks.frontends import options
from afdm_blocks.runtime import Block, waiting

#: Seconds that one attempt may wait.
WRITE_WAIT = 0.05
#: Seconds that a sink has, once the run is stopping, to deliver what it still holds.
GRACE = 1.0


class WriteTimeout:
    """Retries a write. After `timeout` seconds it raises TimeoutError with `message`."""

    def __init__(self, timeout: float | None, message: str) -> None:
        self._timeout = options.seconds("timeout", timeout)
        self._message = message
        self._stopping_since: float | None = None

    def retry(self, attempt: Callable[[], bool], sink: Block) -> bool:
        """True once `attempt` succeeds, or False once `sink` has been stopping for GRACE."""
        began = time.monotonic()
        while not self.grace_expired(sink):
            with waiting():
                if attempt():
                    return True
            overdue = self._timeout is not None and time.monotonic() - began >= self._timeout
            if overdue and not sink.stopping:
                raise TimeoutError(f"for {self._timeout:g} s, {self._message}")
        return False

    def grace_expired(self, sink: Block) -> bool:
        """Whether `sink` has been stopping for GRACE, and should drop what it still holds."""
        if not sink.stopping:
            return False
        if self._stopping_since is None:
            self._stopping_since = time.monotonic()
        return time.monotonic() - self._stopping_since >= GRACE
