"""Sends samples to a ZMQ PULL, SUB or REQ Source of GNU Radio."""

import struct
import time
from collections import deque
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import zmq

from afdm_blocks.checks import whole
from afdm_blocks.frontends import options
from afdm_blocks.frontends.gnuradio import message
from afdm_blocks.frontends.gnuradio.endpoint import Endpoint, MonitoredSocket, sender_of
from afdm_blocks.frontends.gnuradio.message import Message, Tag
from afdm_blocks.frontends.write_timeout import WRITE_WAIT, WriteTimeout
from afdm_blocks.kinds import IQ
from afdm_blocks.runtime import Block, Frames, waiting

# XPUB speaks PUB's protocol, but sees its subscribers and can wait for them.
_SOCKETS = {"push": zmq.PUSH, "pub": zmq.XPUB, "rep": zmq.REP}
_RECEIVERS = {"push": "PULL", "pub": "SUB", "rep": "REQ"}
_MESSAGE_SAMPLES = 8192
_WAIT_MS = round(WRITE_WAIT * 1000)


class ZmqSink(Block):
    """Sends complex samples as GNU Radio's ZMQ PUSH, PUB and REP Sinks do.

    In every pattern it waits for a receiver, and for a slow one, rather than drop samples.

    Args:
        address: tcp://HOST:PORT or ipc://PATH.
        pattern: "push", "pub" or "rep". The name of the other end means the same.
        tags: Must equal the receiver's `pass_tags`.
        key: The filter key to publish under.
        bind: False connects instead.
        tail: Zeros to send after each burst, for a radio that sends only full buffers.
        timeout: Fail if no receiver takes anything for this many seconds.

    >>> sink = ZmqSink("tcp://127.0.0.1:5555", tags=True)  # It binds when its flowgraph starts.
    >>> list(sink.inputs)
    ['iq']
    """

    inputs = {"iq": IQ}

    def __init__(
        self,
        address: str,
        *,
        pattern: str = "push",
        tags: bool = False,
        key: str = "",
        bind: bool = True,
        tail: int = 0,
        timeout: float | None = None,
    ) -> None:
        self._sender = sender_of(pattern, key)
        self.endpoint = Endpoint(address, bind)
        self.tags = tags
        self.key = key
        self.tail = whole("tail", tail, 0, 2**24)
        #: Tail zeros sent so far, and the last batch of a burst whose tail is still to be sent.
        self._tail_samples = 0
        self._unpadded: Frames | None = None
        receiver = f"ZMQ {_RECEIVERS[self._sender]} Source"
        self._write_timeout = WriteTimeout(
            timeout, f"no {receiver} took samples from {self.endpoint}"
        )
        self._connection: MonitoredSocket | None = None
        self._topics: set[bytes] = set()
        self._queued: deque[tuple[zmq.MessageTracker, int]] = deque()
        self._last_settings: dict[str, Any] = {}
        self._in_burst = False
        self._received = self._accepted = self._delivered = self._disconnects = 0

    def start(self) -> None:
        self._connection = MonitoredSocket(self.endpoint, _SOCKETS[self._sender])
        self._connection.socket.sndtimeo = _WAIT_MS
        if self._sender == "pub":
            self._connection.socket.xpub_nodrop = True

    def process(self, frames: Frames) -> None:
        if not len(frames):
            return
        if not self.tail:
            self._deliver(frames)
            return
        ends = frames.tags.get("burst_end")
        self._unpadded = Frames(frames.index + self._tail_samples, frames.data, frames.tags)
        self._deliver(self._unpadded.with_tags(burst_end=False))
        if ends:
            self._send_tail()

    def _send_tail(self) -> None:
        last, self._unpadded = self._unpadded, None
        if last is not None:
            zeros = Frames(last.stop, np.zeros(self.tail, np.complex64), last.tags)
            self._deliver(zeros.with_tags(burst_end=True, discontinuity=False))
            self._tail_samples += self.tail

    def _deliver(self, frames: Frames) -> None:
        end = self._accepted + len(frames)
        self._received += len(frames)
        tags = self._stream_tags(frames) if self.tags else []
        while left := end - self._accepted:
            if not self._write_timeout.retry(partial(self._send, frames[-left:], tags), self):
                return

    def flush(self) -> None:
        self._send_tail()
        # Closing earlier can lose samples: a receiver with a full queue drops what it has not
        # yet read from a connection that ends.
        while backlog := self._backlog() or self._backlog_after_pause():
            if not self._write_timeout.retry(partial(self._backlog_changed, backlog), self):
                return

    def close(self) -> None:
        if self._connection is not None:
            self._backlog()
            self._connection.close(linger=0.2)
            self._connection = None
            self._queued.clear()

    def report(self) -> Mapping[str, Any]:
        return {
            "samples": self._delivered,
            "samples_unsent": self._received - self._delivered,
            "disconnects": self._disconnects,
        }

    def _stream_tags(self, frames: Frames) -> list[Tag]:
        settings: dict[str, Any] = {}
        if (rate := frames.tags.get("sample_rate")) is not None:
            settings[message.RATE_KEY] = float(rate)
        if (air := frames.tags.get("air")) is not None:
            settings[message.AIR_KEY] = options.air_json(air)
        # Every burst repeats these tags, for a receiver that joins late.
        opening = dict(settings) if settings != self._last_settings or not self._in_burst else {}
        if not self._in_burst:
            opening["tx_sob"] = True
        if frames.tags.get("discontinuity"):
            opening[message.BREAK_KEY] = True
        self._last_settings, self._in_burst = settings, not frames.tags.get("burst_end")
        tags = [Tag(frames.index, key, value) for key, value in opening.items()]
        return tags if self._in_burst else [*tags, Tag(frames.stop - 1, "tx_eob", True)]

    def _send(self, frames: Frames, tags: list[Tag]) -> bool:
        """Try to send one message, from the start of `frames`."""
        assert self._connection is not None, "start() comes first"
        socket = self._connection.socket
        room = self._message_capacity(socket)
        if room is None:
            return False
        frames = frames[:room]
        tags = [tag for tag in tags if frames.index <= tag.sample < frames.stop]
        data = message.encode(Message(frames.index if self.tags else None, tags, frames.data))
        part = zmq.Frame(data, track=True, copy=False)
        try:
            socket.send_multipart([self.key.encode(), part] if self.key else [part], copy=False)
        except zmq.Again:
            return False
        assert part.tracker is not None
        self._queued.append((part.tracker, len(frames)))
        self._accepted += len(frames)
        self._count_delivered(self._connection)
        return True

    def _message_capacity(self, socket: zmq.Socket[bytes]) -> int | None:
        """How many samples the next message may hold, or None if no receiver is ready."""
        if self._sender == "rep":
            if not socket.poll(_WAIT_MS):
                return None
            request = socket.recv_multipart()[0]
            if len(request) == 4:
                return min(int(struct.unpack("=I", request)[0]), _MESSAGE_SAMPLES)
        elif self._sender == "pub":
            while socket.poll(0 if self._topics else _WAIT_MS):
                subscription = socket.recv()
                if subscription[:1] == b"\x01" and self.key.encode().startswith(subscription[1:]):
                    self._topics.add(subscription[1:])
                elif subscription[:1] == b"\x00":
                    self._topics.discard(subscription[1:])
            if not self._topics:
                return None
        return _MESSAGE_SAMPLES

    def _count_delivered(self, connection: MonitoredSocket) -> None:
        """Count the messages that have left ZeroMQ's queue."""
        connection.poll_events()
        self._disconnects = connection.departures
        while self._queued and self._queued[0][0].done:
            self._delivered += self._queued.popleft()[1]

    def _backlog(self) -> int:
        """Messages in ZeroMQ's queue plus bytes in the kernel's: 0 when all has been read."""
        assert self._connection is not None, "start() comes first"
        self._count_delivered(self._connection)
        return len(self._queued) + self._connection.unread_bytes()

    def _backlog_after_pause(self) -> int:
        # Neither queue can be polled, and bytes in transit between the two are counted in neither.
        with waiting():
            time.sleep(WRITE_WAIT / 5)
        return self._backlog()

    def _backlog_changed(self, backlog: int) -> bool:
        return self._backlog_after_pause() != backlog
