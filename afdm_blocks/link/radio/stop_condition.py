"""The stop condition of a live receiver."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from afdm_blocks.runtime import Block, Running, Status


class StopCondition:
    """Stops a live run once nothing more can be received, or once bursts have stopped coming.

    Test bits end with their transmission. A file that is not whole by then may be sent again, as
    by a player that loops, so the receiver listens on.

    Attributes:
        came: Whether it has stopped the run.
    """

    def __init__(
        self,
        synchronizer: Block,
        sink: Block,
        running: Running,
        idle: float | None,
        watch: Callable[[Status], object] | None,
    ) -> None:
        self._synchronizer, self._sink = synchronizer, sink
        self._running, self._idle, self._watch = running, idle, watch
        self._heard = time.monotonic()
        self._headers = 0
        self.came = False

    def watch(self, status: Status) -> None:
        if self._watch:
            self._watch(status)
        heard = status[self._synchronizer]
        # A short burst can come and go between two polls, and then only the counts show it.
        headers = sum(heard.get(key, 0) for key in ("bursts", "bursts_broken", "bursts_repeated"))
        if headers != self._headers or not heard.get("quiet"):
            self._heard, self._headers = time.monotonic(), headers
        silent = self._idle is not None and time.monotonic() - self._heard >= self._idle
        done = heard.get("ended") and _is_settled(status[self._sink])
        if (silent or done) and not (self.came or status.interrupted):
            self.came = True
            # In the middle of another pass, what is still to come is no loss.
            is_over = silent or heard.get("complete")
            for block in (self._synchronizer, self._sink) if is_over else ():
                with suppress(ValueError):  # It has finished by itself.
                    self._running.set(block, over=True)
            self._running.stop()


def _is_settled(sink: Mapping[str, Any]) -> bool:
    """Whether receiving the transmission again would change nothing for a sink with this report."""
    if sink.get("file") == "unheard":
        return bool(sink.get("bursts_ignored"))
    if "stream_ended" in sink:  # A stream is never sent again.
        return True
    return bool(sink) and sink.get("file") != "incomplete"
