"""The base class of sources whose samples arrive in real time: ZeroMQ, radios and pipes."""

import time
from collections.abc import Iterator, Mapping
from typing import Any

from afdm_blocks.frontends import options
from afdm_blocks.frontends.batcher import Batcher
from afdm_blocks.kinds import IQ
from afdm_blocks.runtime import Frames, Source

#: Seconds that one read may wait.
READ_WAIT = 0.02
#: Seconds after which a partial batch is sent.
MAX_HOLD = 0.02


class LiveSource(Source):
    """Reads until it is stopped, has `samples`, or has received nothing for `idle` seconds.

    The idle time starts with the first sample, so a receiver can be started before its
    transmitter. `timeout` bounds the wait for that first sample.
    """

    outputs = {"iq": IQ}

    def __init__(
        self, *, samples: int | None, idle: float | None, timeout: float | None, batch: int
    ) -> None:
        self.idle = options.seconds("idle", idle)
        self.timeout = options.seconds("timeout", timeout)
        self._batcher = Batcher(options.batch_size(batch), options.sample_limit(samples))
        #: Set by a subclass at the end of its stream.
        self._ended = False

    def _read(self) -> None:
        """Give the batcher what arrives within READ_WAIT."""
        raise NotImplementedError

    def _explain_silence(self) -> str:
        """The end of the timeout message: where the samples should come from, and what to check."""
        raise NotImplementedError

    def generate(self) -> Iterator[Frames | None]:
        batcher = self._batcher
        last_arrival = time.monotonic()
        while batcher.remaining and not (self.stopping or self._ended):
            before = batcher.samples
            self._read()
            silence = time.monotonic() - last_arrival
            if batcher.samples > before:
                yield from batcher.take(older_than=MAX_HOLD)
                # Set after the yield: time spent waiting for the next block is not silence.
                last_arrival = time.monotonic()
            elif self._ended or (before and self.idle is not None and silence >= self.idle):
                break
            elif not before and self.timeout is not None and silence >= self.timeout:
                raise TimeoutError(f"no samples in {self.timeout:g} s {self._explain_silence()}")
            else:
                yield from batcher.take(older_than=MAX_HOLD)
                yield None
        yield from self.flush()

    def flush(self) -> Iterator[Frames]:
        return self._batcher.take(older_than=0)

    def report(self) -> Mapping[str, Any]:
        return self._batcher.report()
