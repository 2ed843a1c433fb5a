"""The base class of sources whose samples arrive in real time: ZeroMQ, radios and pipes."""

import time
from collections.abc import Iterator, Mapping
from typing import Any

from afdm_blocks.checks import real
from afdm_blocks.frontends import options
from afdm_blocks.frontends.batcher import Batcher
from afdm_blocks.kinds import IQ
from afdm_blocks.runtime import Frames, Source

#: Seconds that one read may wait.
READ_WAIT = 0.02
#: Seconds after which a partial batch is sent, by default.
LATENCY = 0.02
#: Seconds for which reads that follow at once are joined, whatever the latency.
_JOINING = 0.001


class LiveSource(Source):
    """Reads until it is stopped, has `samples`, or has received nothing for `idle` seconds.

    The idle time starts with the first sample, so a receiver can be started before its
    transmitter. `timeout` bounds the wait for that first sample.

    A subclass opens `_connection` in `start`, and defines `_read` and `_timeout_advice`.
    """

    outputs = {"iq": IQ}
    #: The end of the timeout message: where the samples should come from, and what to check.
    _timeout_advice: str

    def __init__(
        self,
        *,
        samples: int | None,
        idle: float | None,
        timeout: float | None,
        batch: int,
        latency: float = LATENCY,
    ) -> None:
        self.idle = options.seconds("idle", idle)
        self.timeout = options.seconds("timeout", timeout)
        self._batcher = Batcher(batch, samples, real("latency in seconds", latency, 0, 1e3))
        #: The socket, radio or pipe, while it is open.
        self._connection: Any = None
        #: The sample rate, centre frequency and gain, as far as they are known.
        self._tuning: dict[str, float] = {}
        #: Set by a subclass at the end of its stream.
        self._ended = False

    def _read(self, connection: Any) -> None:
        """Give the batcher what arrives within `_read_wait` seconds."""
        raise NotImplementedError

    @property
    def _read_wait(self) -> float:
        """Without latency, samples in hand are joined only by those that are already waiting."""
        return 0.0 if self._batcher.held and not self._batcher.latency else READ_WAIT

    def _update_tuning(self, **values: float | None) -> None:
        """Report the values that are not None, and tag the samples that follow with them."""
        self._tuning |= options.known(**values)
        self._batcher.tag(**{k: self._tuning.get(k) or None for k in ("sample_rate", "frequency")})

    def generate(self) -> Iterator[Frames | None]:
        assert self._connection is not None, "start() comes first"
        batcher = self._batcher
        last_arrival = time.monotonic()
        while batcher.remaining and not (self.stopping or self._ended):
            before = batcher.samples
            self._read(self._connection)
            silence = time.monotonic() - last_arrival
            if batcher.samples > before:
                yield from batcher.take(older_than=max(batcher.latency, _JOINING))
                # Set after the yield: time spent waiting for the next block is not silence.
                last_arrival = time.monotonic()
            elif self._ended or (before and self.idle is not None and silence >= self.idle):
                break
            elif not before and self.timeout is not None and silence >= self.timeout:
                raise TimeoutError(f"no samples in {self.timeout:g} s {self._timeout_advice}")
            else:
                yield from batcher.take(older_than=batcher.latency)
                yield None
        yield from self.flush()

    def flush(self) -> Iterator[Frames]:
        return self._batcher.take(older_than=0)

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.close()

    def report(self) -> Mapping[str, Any]:
        return self._batcher.report() | self._tuning
