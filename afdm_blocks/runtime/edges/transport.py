"""The ZeroMQ socket under an edge."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import zmq

from afdm_blocks.runtime.edges import wire

# Plain integers: pyzmq's enums cost microseconds to combine.
_NOW = int(zmq.DONTWAIT)
_MORE = int(zmq.DONTWAIT | zmq.SNDMORE)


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
