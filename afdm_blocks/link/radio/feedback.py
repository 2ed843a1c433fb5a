"""The feedback channel, which carries the receiver's choice of c1 to the transmitter.

It goes outside the flowgraph's edges, which allow no cycle, and neither end ever waits for it.
"""

import struct
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import zmq

from afdm_blocks import air
from afdm_blocks.frontends.gnuradio.endpoint import Endpoint
from afdm_blocks.kinds import TUNING
from afdm_blocks.runtime import Block, Frames

#: The magic, the transmission's `stream` and the c1 index.
_MESSAGE = struct.Struct(">4sIB")
_MAGIC = b"AFB1"
#: Feedback expires after this many bursts, since the channel may have changed.
LIFETIME = 256
_QUEUE = 16


class _FeedbackSocket:
    """One end of the feedback channel: a socket that drops what it cannot pass on at once."""

    def __init__(self, address: str, receives: bool) -> None:
        self._endpoint = Endpoint(address, bind=receives)
        self._socket: zmq.Socket[bytes] | None = None

    def open(self) -> None:
        socket = zmq.Context().socket(zmq.PULL if self._endpoint.bind else zmq.PUSH)
        socket.linger = 0
        socket.immediate = True
        socket.hwm = _QUEUE
        socket.maxmsgsize = 256
        try:
            self._endpoint.attach(socket)
        except OSError:
            socket.context.destroy()
            raise
        self._socket = socket

    def close(self) -> None:
        socket, self._socket = self._socket, None
        if socket is not None:
            socket.context.destroy()
            if self._endpoint.file:
                self._endpoint.file.unlink(missing_ok=True)


class FeedbackSink(_FeedbackSocket, Block):
    """Sends each choice of a `PathController` to the `Feedback` at `address`, if it is there.

    It reports how many were `sent`.
    """

    inputs = {"tuning": TUNING}

    def __init__(self, address: str) -> None:
        super().__init__(address, receives=False)
        self._sent = 0

    def start(self) -> None:
        self.open()

    def process(self, tuning: Frames) -> None:
        assert self._socket is not None, "start() comes first"
        message = _MESSAGE.pack(_MAGIC, tuning.tags["stream"], tuning.tags["c1_index"])
        with suppress(zmq.Again):
            self._socket.send(message, zmq.NOBLOCK)
            self._sent += 1

    def report(self) -> Mapping[str, Any]:
        return {"sent": self._sent}


class Feedback(_FeedbackSocket):
    """A `BurstBuilder`'s `adviser`. It binds `address`, and ignores invalid messages."""

    def __init__(self, address: str) -> None:
        super().__init__(address, receives=True)
        self._advice: int | None = None
        self._expiry = 0

    def advice(self, header: air.Header) -> int | None:
        assert self._socket is not None, "open() comes first"
        with suppress(zmq.Again):
            for _ in range(4 * _QUEUE):
                message = self._socket.recv(zmq.NOBLOCK)
                if len(message) == _MESSAGE.size:
                    magic, stream, k = _MESSAGE.unpack(message)
                    ours = (magic, stream) == (_MAGIC, header.stream)
                    if ours and k in header.layout.c1_choices(spread=0):
                        self._advice, self._expiry = k, header.sequence + LIFETIME
        return self._advice if header.sequence < self._expiry else None
