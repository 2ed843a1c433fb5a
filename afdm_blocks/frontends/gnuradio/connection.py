"""An open ZeroMQ socket that knows its peers."""

import array
import contextlib
import sys

import zmq
from zmq.utils.monitor import recv_monitor_message

from afdm_blocks.frontends.gnuradio.endpoint import Endpoint

#: A peer that sends a larger message is disconnected.
MAX_MESSAGE_BYTES = 2**26
#: Messages that ZeroMQ queues in each direction.
_QUEUE = 256

_OPENED = zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED


class PeerSocket:
    """A socket of ZeroMQ type `kind`, in a context of its own.

    Attributes:
        arrivals: Peers that have completed a handshake, as of the last `watch`.
        departures: Connections that have ended, likewise.
    """

    def __init__(self, endpoint: Endpoint, kind: int) -> None:
        self.arrivals = 0
        self.departures = 0
        self._descriptors: set[int] = set()
        self._endpoint = endpoint
        self._context = zmq.Context()
        self.socket: zmq.Socket[bytes] = self._context.socket(kind)
        self.socket.hwm = _QUEUE
        self.socket.maxmsgsize = MAX_MESSAGE_BYTES
        self.socket.immediate = kind == zmq.PUSH
        events = _OPENED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        self._monitor = self.socket.get_monitor_socket(events)
        try:
            endpoint.attach(self.socket)
        except OSError:
            self._release(0)
            raise

    def watch(self) -> None:
        """Catch up with the peers that came and went."""
        while self._monitor.poll(0):
            news = recv_monitor_message(self._monitor)
            if news["event"] & _OPENED:
                self._descriptors.add(news["value"])
            elif news["event"] == zmq.EVENT_DISCONNECTED:
                self._descriptors.discard(news["value"])
                self.departures += 1
            else:
                self.arrivals += 1

    def unread_bytes(self) -> int:
        """What the kernel still holds for the peers. Only Linux tells; elsewhere this is 0."""
        self.watch()
        total = 0
        if sys.platform == "linux":
            import fcntl
            import termios

            for descriptor in self._descriptors:
                count = array.array("i", [0])
                with contextlib.suppress(OSError):
                    fcntl.ioctl(descriptor, termios.TIOCOUTQ, count)
                total += count[0]
        return total

    def close(self, linger: float = 0.0) -> None:
        self._release(linger)
        if self._endpoint.file is not None and self._endpoint.file.is_socket():
            self._endpoint.file.unlink(missing_ok=True)

    def _release(self, linger: float) -> None:
        self.socket.disable_monitor()
        self._monitor.close(0)
        self.socket.close(round(linger * 1000))
        self._context.term()
