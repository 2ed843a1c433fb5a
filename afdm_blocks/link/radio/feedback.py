"""The receiver's choice of c1, on its way back to the transmitter.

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
#: Advice that has not been renewed for so many bursts is for a channel that may be gone.
LIFETIME = 256
_QUEUE = 16


class _Line:
    """A socket that drops what it cannot pass on at once."""

    def __init__(self, endpoint: Endpoint, kind: int) -> None:
        self._endpoint = endpoint
        self.socket: zmq.Socket[bytes] = zmq.Context().socket(kind)
        self.socket.linger = 0
        self.socket.immediate = True
        self.socket.sndhwm = self.socket.rcvhwm = _QUEUE
        self.socket.maxmsgsize = 256
        try:
            endpoint.attach(self.socket)
        except OSError:
            self.socket.context.destroy()
            raise

    def close(self) -> None:
        self.socket.context.destroy()
        if self._endpoint.file:
            self._endpoint.file.unlink(missing_ok=True)


class FeedbackSink(Block):
    """Sends each choice of a `PathController` to the `Feedback` at `address`, if it is there.

    It reports how many were `sent`.
    """

    inputs = {"tuning": TUNING}

    def __init__(self, address: str) -> None:
        self._endpoint = Endpoint(address, bind=False)
        self._line: _Line | None = None
        self._sent = 0

    def start(self) -> None:
        self._line = _Line(self._endpoint, zmq.PUSH)

    def process(self, tuning: Frames) -> None:
        assert self._line is not None, "start() comes first"
        message = _MESSAGE.pack(_MAGIC, tuning.tags["stream"], tuning.tags["c1_index"])
        with suppress(zmq.Again):
            self._line.socket.send(message, zmq.NOBLOCK)
            self._sent += 1

    def close(self) -> None:
        line, self._line = self._line, None
        if line:
            line.close()

    def report(self) -> Mapping[str, Any]:
        return {"sent": self._sent}


class Feedback:
    """The adviser of a `BurstBuilder`. It binds `address`, and ignores all but usable advice."""

    def __init__(self, address: str) -> None:
        self._endpoint = Endpoint(address, bind=True)
        self._line: _Line | None = None
        self._advice: int | None = None
        self._expiry = 0

    def open(self) -> None:
        self._line = _Line(self._endpoint, zmq.PULL)

    def advice(self, header: air.Header) -> int | None:
        assert self._line is not None, "open() comes first"
        with suppress(zmq.Again):
            for _ in range(4 * _QUEUE):
                message = self._line.socket.recv(zmq.NOBLOCK)
                if len(message) == _MESSAGE.size:
                    magic, stream, k = _MESSAGE.unpack(message)
                    ours = (magic, stream) == (_MAGIC, header.stream)
                    if ours and k in header.layout.c1_choices(spread=0):
                        self._advice, self._expiry = k, header.sequence + LIFETIME
        return self._advice if header.sequence < self._expiry else None

    def close(self) -> None:
        line, self._line = self._line, None
        if line:
            line.close()
