"""The ZeroMQ socket under an edge, and the private endpoints between a run's processes."""

from __future__ import annotations

import hmac
import os
import secrets
import tempfile
import threading
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import zmq

from afdm_blocks.runtime.edges import wire

# Plain integers: pyzmq's enums cost microseconds to combine.
_NOW = int(zmq.DONTWAIT)
_MORE = int(zmq.DONTWAIT | zmq.SNDMORE)
#: A Unix socket's path holds about 100 bytes, of which the folder and the file take 25.
_LONGEST_TEMP_PATH = 70


class Transport:
    """Carries whole messages, and never blocks.

    Attributes:
        peer: The other end, as error messages name it.
        listens: Whether this end binds, and waits for the peer's hello.
        sockets: What to poll.
        remote: Whether the other end belongs to another launcher or program.
    """

    remote = False

    def __init__(self, socket: zmq.Socket[bytes], peer: str, listens: bool) -> None:
        self.peer = peer
        self.listens = listens
        self.sockets = [socket]
        self._socket = socket
        # Credit bounds what is in flight.
        socket.setsockopt(zmq.SNDHWM, 0)
        socket.setsockopt(zmq.RCVHWM, 0)
        socket.setsockopt(zmq.MAXMSGSIZE, wire.MAX_ARRAY_BYTES + 1024)
        socket.setsockopt(zmq.LINGER, 1000)

    def send(self, parts: Sequence[Any]) -> None:
        """Send a copy of the parts, so that their memory is free for reuse on return."""
        try:
            for part in parts[:-1]:
                self._socket.send(part, _MORE)
            self._socket.send(parts[-1], _NOW)
        except zmq.Again:
            pass  # The peer has died, and whoever watches it ends the run.

    def receive(self) -> list[zmq.Frame] | None:
        """The next message, if one has arrived."""
        try:
            parts = [self._socket.recv(_NOW, copy=False)]
        except zmq.Again:
            return None
        while parts[-1].more:
            parts.append(self._socket.recv(_NOW, copy=False))
        return parts

    @property
    def address(self) -> str:
        """Where it listens, with the port that the system chose."""
        return self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def trouble(self) -> str | None:
        """Why the peer is out of reach, if it is."""
        return None

    def discard_unsent(self) -> None:
        """Let `close` return without waiting for messages to leave."""
        self._socket.setsockopt(zmq.LINGER, 0)

    def close(self) -> None:
        self._socket.close()


def local_transport(
    context: zmq.Context[zmq.Socket[bytes]],
    address: str,
    peer: str,
    listens: bool,
    password: bytes = b"",
) -> Transport:
    """One end of an edge within a run: inproc, ipc, or loopback TCP with a `password`."""
    socket = context.socket(zmq.PAIR)
    transport = Transport(socket, peer, listens)
    # A TCP listener binds first. Once it has gone, another program may have its port.
    # To turn reconnection off would also drop the last messages, if they are not yet read.
    socket.setsockopt(zmq.RECONNECT_IVL, 10**9 if password else 5)
    # A batch that fits in the kernel's buffer crosses without the two ends taking turns.
    socket.setsockopt(zmq.SNDBUF, 1 << 20)
    if password and listens:
        socket.plain_server = True
    elif password:
        socket.plain_username, socket.plain_password = b"block", password
        socket.setsockopt(zmq.HANDSHAKE_IVL, 0)
    try:
        if listens:
            socket.bind(address)
        else:
            socket.connect(address)
    except zmq.ZMQError:
        socket.close()
        raise
    return transport


@dataclass(frozen=True)
class IpcEndpoints:
    """A folder for ipc sockets that only its owner may enter, or a password for loopback TCP."""

    folder: str = ""
    password: bytes = field(default=b"", repr=False)

    @classmethod
    def make(cls, tcp: bool) -> IpcEndpoints:
        """Create the folder, which the caller removes, or else the password."""
        if not tcp:
            with suppress(OSError):
                base = tempfile.gettempdir()
                short = len(os.fsencode(base)) <= _LONGEST_TEMP_PATH
                return cls(tempfile.mkdtemp(prefix="afdm-", dir=base if short else "/tmp"))
            warnings.warn(
                "no temporary folder can be written, so the blocks talk over loopback TCP, which "
                "is slower: set TMPDIR to a writable folder with a short path",
                stacklevel=1,
            )
        return cls(password=secrets.token_hex(32).encode())


def require_password(context: zmq.Context[zmq.Socket[bytes]], password: bytes) -> None:
    """Have the PLAIN servers of `context` admit only this password, until it is terminated.

    This is a handler of ZeroMQ's authentication protocol, RFC 27.
    """
    handler = context.socket(zmq.REP)
    handler.bind("inproc://zeromq.zap.01")

    def answer() -> None:
        with suppress(zmq.ContextTerminated):
            while True:
                version, request, _, _, _, mechanism, *given = handler.recv_multipart()
                known = mechanism == b"PLAIN" and hmac.compare_digest(given[-1], password)
                handler.send_multipart(
                    [version, request, b"200" if known else b"400", b"", b"", b""]
                )
        handler.close(linger=0)

    threading.Thread(target=answer, name="require_password", daemon=True).start()
