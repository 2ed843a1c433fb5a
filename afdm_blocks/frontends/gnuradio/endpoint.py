"""The address of a ZeroMQ front end, and the socket that binds or connects to it."""

import array
import contextlib
import errno
import os
import re
import socket
import sys
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.utils.monitor import recv_monitor_message

from afdm_blocks.checks import choice

#: The sending socket type of each pattern, by the name of either end.
_PATTERNS = {"push": "push", "pull": "push", "pub": "pub", "sub": "pub", "req": "rep", "rep": "rep"}
_TCP = re.compile(r"tcp://(\*|[\w.-]+|\[[0-9a-fA-F:.]+\]):([0-9]{1,5})")


def sender_of(pattern: str, key: str) -> str:
    """The sending end of `pattern`: push, pub or rep."""
    sender = _PATTERNS[choice("the ZeroMQ pattern", pattern, _PATTERNS)]
    if not isinstance(key, str):
        raise ValueError(f"key must be text, got {key!r}")
    if key and sender != "pub":
        raise ValueError(f"only PUB/SUB has a key: leave it out with {pattern}")
    return sender


@dataclass(frozen=True)
class Endpoint:
    """A checked ZeroMQ address, and whether this end binds it."""

    address: str
    bind: bool

    def __post_init__(self) -> None:
        if self.is_ipc:
            self._check_ipc()
        elif (match := _TCP.fullmatch(self.address)) and 0 < int(match[2]) < 65536:
            self._check_tcp(match[1], int(match[2]))
        else:
            raise ValueError(
                f"{self.address} is not a ZeroMQ address: "
                "use tcp://HOST:PORT with a port from 1 to 65535, or ipc://PATH"
            )

    def __str__(self) -> str:
        return self.address

    @property
    def is_ipc(self) -> bool:
        return self.address.startswith("ipc://")

    @property
    def file(self) -> Path | None:
        """The socket file that this end makes, if any."""
        name = self.address.removeprefix("ipc://")
        return Path(name) if self.bind and self.is_ipc and not name.startswith("@") else None

    def attach(self, zmq_socket: zmq.Socket[bytes]) -> None:
        zmq_socket.ipv6 = self.address.startswith("tcp://[")
        try:
            if self.bind:
                # ZeroMQ binds to numbers and interfaces, not to host names.
                zmq_socket.bind(self.address.replace("tcp://localhost:", "tcp://127.0.0.1:"))
            else:
                zmq_socket.connect(self.address)
        except zmq.ZMQError as error:
            verb = "bind" if self.bind else "connect to"
            raise OSError(f"cannot {verb} {self}: {zmq.strerror(error.errno or 0)}") from None

    def _check_ipc(self) -> None:
        if not (zmq.has("ipc") and hasattr(socket, "AF_UNIX")):
            raise ValueError(f"this system has no ipc for {self}: use tcp://127.0.0.1:PORT")
        if not 0 < len(os.fsencode(self.address.removeprefix("ipc://"))) <= zmq.IPC_PATH_MAX_LEN:
            raise ValueError(f"{self} needs a path of 1 to {zmq.IPC_PATH_MAX_LEN} bytes")
        if self.file is None:
            return
        if not self.file.parent.is_dir():
            raise ValueError(f"cannot bind {self}: make the folder {self.file.parent} first")
        # ZeroMQ deletes whatever is at the path that it binds.
        if self.file.exists() and not self.file.is_socket():
            raise ValueError(f"binding {self} would delete that file: choose another path")
        with socket.socket(socket.AF_UNIX) as probe:
            probe.setblocking(False)
            if probe.connect_ex(str(self.file)) == 0:
                raise ValueError(
                    f"{self} is in use: choose another path, or use bind=0 if the other end binds"
                )

    def _check_tcp(self, host: str, port: int) -> None:
        if not self.bind:
            if host == "*":
                raise ValueError(f"cannot connect to {self}: name the host, or use bind=1")
            return
        if not re.fullmatch(r"\*|localhost|[0-9.]+", host):
            return
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind(("" if host == "*" else host, port))
            except OSError as error:
                advice = "port" if error.errno in (errno.EADDRINUSE, errno.EACCES) else "host"
                raise ValueError(
                    f"cannot bind {self} ({error.strerror}): "
                    f"choose another {advice}, or use bind=0 if the other end binds"
                ) from None


#: A peer that sends a larger message is disconnected.
MAX_MESSAGE_BYTES = 2**26
#: Messages that ZeroMQ queues in each direction.
_QUEUE = 256

_OPENED = zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED


class MonitoredSocket:
    """A socket of ZeroMQ type `kind`, in its own context, that counts its peers.

    Attributes:
        arrivals: Peers that have completed a handshake, as of the last `poll_events`.
        departures: Connections that have closed, as of the same call.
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

    def poll_events(self) -> None:
        """Process the pending connect and disconnect events."""
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)
            if event["event"] & _OPENED:
                self._descriptors.add(event["value"])
            elif event["event"] == zmq.EVENT_DISCONNECTED:
                self._descriptors.discard(event["value"])
                self.departures += 1
            else:
                self.arrivals += 1

    def unread_bytes(self) -> int:
        """Bytes in the kernel's send queues. Only Linux reports them; elsewhere this is 0."""
        self.poll_events()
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
