"""Samples from a ZMQ PUSH, PUB or REP Sink of GNU Radio."""

import contextlib
import json
import struct
from collections.abc import Mapping
from typing import Any

import zmq

from afdm_blocks.frontends import options
from afdm_blocks.frontends.gnuradio import message
from afdm_blocks.frontends.gnuradio.clock import MAX_LOSS, Clock
from afdm_blocks.frontends.gnuradio.connection import PeerSocket
from afdm_blocks.frontends.gnuradio.endpoint import Endpoint, sender_of
from afdm_blocks.frontends.live_source import READ_WAIT, LiveSource
from afdm_blocks.runtime import waiting

# DEALER speaks REQ's protocol, but may ask again when the sender has been restarted.
_SOCKETS = {"push": zmq.PULL, "pub": zmq.SUB, "rep": zmq.DEALER}


class ZmqSource(LiveSource):
    """Receives complex samples as GNU Radio's ZMQ PULL, SUB and REQ Sources do.

    Args:
        address: tcp://HOST:PORT or ipc://PATH.
        pattern: "pull", "sub" or "req". The name of the other end means the same.
        tags: Must equal the sender's `pass_tags`. Only with tags can a loss be seen.
        key: The publisher's filter key.
        bind: Bind instead of connecting.
        sample_rate: In Hz, for a stream that does not tell its own.
        samples: End after so many.
        idle: End after so many seconds of silence, once samples have come.
        timeout: Fail if the first sample takes longer, in seconds.
        batch: Most samples in a batch.

    >>> source = ZmqSource("tcp://127.0.0.1:5556", idle=3)  # It connects when its flowgraph starts.
    >>> list(source.outputs)
    ['iq']
    """

    def __init__(
        self,
        address: str,
        *,
        pattern: str = "pull",
        tags: bool = False,
        key: str = "",
        bind: bool = False,
        sample_rate: float | None = None,
        samples: int | None = None,
        idle: float | None = None,
        timeout: float | None = None,
        batch: int = options.BATCH,
    ) -> None:
        super().__init__(samples=samples, idle=idle, timeout=timeout, batch=batch)
        self._sender = sender_of(pattern, key)
        self.endpoint = Endpoint(address, bind)
        self.tags = tags
        self.key = key
        self._rate = options.hertz("sample_rate", sample_rate)
        self._gatherer.tag(sample_rate=self._rate)
        self._clock = Clock()
        self._connection: PeerSocket | None = None
        self._expected: int | None = None
        self._peers_asked = 0

    def start(self) -> None:
        self._connection = PeerSocket(self.endpoint, _SOCKETS[self._sender])
        if self._sender == "pub":
            self._connection.socket.subscribe(self.key)

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def report(self) -> Mapping[str, Any]:
        return {**super().report(), **options.known(sample_rate=self._rate)}

    def _explain_silence(self) -> str:
        return f"from {self.endpoint}: check that a ZMQ {self._sender.upper()} Sink runs there"

    def _read(self) -> None:
        connection = self._connection
        assert connection is not None, "start() comes first"
        with waiting():
            ready = connection.socket.poll(round(READ_WAIT * 1000))
        if not ready:
            connection.watch()
            if self._sender == "rep" and connection.arrivals > self._peers_asked:
                self._peers_asked = connection.arrivals
                self._ask(connection)
            return
        parts = connection.socket.recv_multipart()
        try:
            # Only the first part after the key or REP's empty delimiter has a tag header.
            for number, part in enumerate(self._without_envelope(parts)):
                self._gather(message.decode(part, self.tags and number == 0))
        except ValueError as error:
            raise ValueError(f"{self.endpoint}: {error}") from None
        if self._sender == "rep" and self._gatherer.wanted:
            self._ask(connection)

    def _ask(self, connection: PeerSocket) -> None:
        count = struct.pack("=I", min(options.BATCH, self._gatherer.wanted))
        with contextlib.suppress(zmq.Again):  # The peer has left; the next one is asked anew.
            connection.socket.send_multipart([b"", count], zmq.NOBLOCK)

    def _without_envelope(self, parts: list[bytes]) -> list[bytes]:
        if self.key and len(parts) == 1:
            raise ValueError(f"the publisher sends no key: leave out key={self.key}")
        if self.key or self._sender == "rep":
            return parts[1:]
        if self._sender == "pub" and len(parts) > 1 and 0 < len(parts[0]) < 256:
            key = parts[0].decode("latin-1")
            if key.isascii() and key.isprintable():
                raise ValueError(f"the publisher sends a key: add key={key}")
        return parts

    def _gather(self, received: message.Message) -> None:
        first, tags, samples = received
        if first is not None:
            jump = 0 if self._expected is None else first - self._expected
            if 0 <= jump <= MAX_LOSS:
                self._gatherer.skip(jump)
            else:
                self._gatherer.interrupt()
            self._expected = first
        done = 0
        for tag in sorted(tags, key=lambda tag: tag.sample):
            position = min(max(tag.sample - (first or 0), 0), len(samples))
            self._gatherer.add(samples[done:position])
            done = position
            if isinstance(tag.key, str) and self._gatherer.wanted:
                self._obey(tag)
        self._gatherer.add(samples[done:])
        if self._expected is not None:
            self._expected += len(samples)

    def _obey(self, tag: message.Tag) -> None:
        gatherer = self._gatherer
        if tag.key == message.BREAK_KEY:
            gatherer.interrupt()
        elif tag.key == "rx_time":
            # A radio stamps the time after it has dropped samples, but also when it has not.
            lost = self._clock.lost(gatherer.samples + gatherer.samples_lost, tag.value, self._rate)
            if lost is None:
                gatherer.interrupt()
            gatherer.skip(lost or 0)
        elif tag.key == message.RATE_KEY:
            with contextlib.suppress(ValueError):
                self._rate = options.hertz(tag.key, tag.value) or self._rate
                gatherer.tag(sample_rate=self._rate)
        elif tag.key == message.AIR_KEY:
            try:
                air = json.loads(tag.value)
            except (TypeError, ValueError, RecursionError):
                air = None
            if not isinstance(air, dict):
                raise ValueError(f"the stream tag {tag.key} does not hold a JSON object")
            gatherer.tag(air=air)
