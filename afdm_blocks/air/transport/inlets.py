"""Where a stream's payload comes from: standard input or a UDP socket.

`get` gives what is next if it comes within so many seconds, and `ended` tells that no more will.
"""

import queue
import socket
import struct
import sys
import threading
from contextlib import suppress

from afdm_blocks.air.transport.endpoints import Udp
from afdm_blocks.air.transport.fragments import MAX_DATAGRAM
from afdm_blocks.runtime.stdio import PipeReader

#: Bytes that may wait to be sent. A datagram counts as so many more, for its keeping.
_BACKLOG, _KEEPING = 2**23, 64
#: Seconds for which the thread waits, before it looks whether to stop.
_WAIT = 0.1
#: Linux's SO_MEMINFO, whose ninth number counts what a socket has dropped.
_MEMINFO, _DROPS = 55, struct.Struct("32xI")


class StandardInput:
    """Its writer waits while the air is busy."""

    def __init__(self) -> None:
        self._incoming, self.ended = PipeReader(), False

    def get(self, wait: float) -> bytes | None:
        data = self._incoming.read(wait)
        self.ended = data == b""
        return data or None

    def close(self) -> None:
        self._incoming.close()


class Datagrams:
    """A thread keeps the socket empty. Nobody can be made to wait, so the excess is dropped."""

    ended = False

    def __init__(self, name: str, where: Udp) -> None:
        self._socket = where.open()
        try:
            self._socket.bind(where.address)
        except OSError as error:
            self._socket.close()
            raise OSError(f"cannot listen at {name}: {error.strerror}") from None
        with suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BACKLOG // 2)
        self._socket.settimeout(_WAIT)
        self._came = self._went = self._refused = self._overflowed = 0
        self._queue: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def dropped(self) -> int:
        if sys.platform == "linux":
            with suppress(OSError, struct.error):
                counts = self._socket.getsockopt(socket.SOL_SOCKET, _MEMINFO, _DROPS.size)
                (self._overflowed,) = _DROPS.unpack(counts)
        return self._refused + self._overflowed

    def get(self, wait: float) -> bytes | None:
        try:
            datagram = self._queue.get(timeout=wait)
        except queue.Empty:
            return None
        self._went += len(datagram) + _KEEPING
        return datagram

    def close(self) -> None:
        """Stop listening. What has come can still be got."""
        self._closing.set()
        self._thread.join()
        self.dropped()  # The socket's count goes with it.
        self._socket.close()

    def _listen(self) -> None:
        while not self._closing.is_set():
            with suppress(TimeoutError):
                datagram = self._socket.recv(2**16)
                if len(datagram) > MAX_DATAGRAM or self._came - self._went > _BACKLOG:
                    self._refused += 1
                    continue
                self._came += len(datagram) + _KEEPING
                self._queue.put(datagram)
