"""Counts whatever the bursts carry, and keeps nothing."""

from collections.abc import Mapping
from typing import Any

from afdm_blocks.air.transport.payload_io import NoOutput
from afdm_blocks.blocks.air.burst_ber_sink import BurstBerSink
from afdm_blocks.blocks.air.burst_grouping import stamped_header
from afdm_blocks.blocks.air.follower import Follower
from afdm_blocks.runtime import Frames


class CountingSink(BurstBerSink):
    """A `BurstBerSink` if the first burst has test bits, and else a `Follower` that keeps nothing.

    A file that is whole is then reported as "checked".

    >>> CountingSink().report()["bits"]
    0
    """

    def __init__(self) -> None:
        super().__init__()
        self._payload = Follower(NoOutput())
        self._is_test: bool | None = None
        self._others = 0

    def process(self, frames: Frames) -> None:
        header = stamped_header(frames)
        if self._is_test is None:
            self._is_test = header.content == "test"
        if not self._is_test:
            self._payload.process(frames)
        elif header.content == "test":
            super().process(frames)
        else:
            self._others += frames.index == frames.tags["burst_start"]

    def set(self, **settings: Any) -> None:
        super().set(**settings)
        self._payload.set(**settings)

    def flush(self) -> None:
        super().flush()
        self._payload.stopping = self.stopping
        self._payload.flush()

    def close(self) -> None:
        self._payload.close()

    def report(self) -> Mapping[str, Any]:
        if self._is_test is not False:
            return {**super().report(), "bursts_ignored": self._others}
        return self._payload.report()
