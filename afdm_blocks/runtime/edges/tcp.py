"""Edges over TCP: finding the peer, admitting only it, and noticing when it has gone."""

from __future__ import annotations

import errno
import logging
from collections.abc import Sequence
from time import monotonic
from types import SimpleNamespace
from typing import Any

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils.monitor import parse_monitor_message

from afdm_blocks.runtime.edges import wire
from afdm_blocks.runtime.edges.transport import Transport
from afdm_blocks.runtime.errors import WireError
from afdm_blocks.runtime.network import Route

log = logging.getLogger(__name__)

_FAILURES = (
    zmq.Event.HANDSHAKE_FAILED_AUTH
    | zmq.Event.HANDSHAKE_FAILED_PROTOCOL
    | zmq.Event.HANDSHAKE_FAILED_NO_DETAIL
)
_EVENTS = _FAILURES | zmq.Event.ACCEPTED | zmq.Event.HANDSHAKE_SUCCEEDED | zmq.Event.DISCONNECTED
_KEY_ADVICE = "both ends need keys from the same set, or neither may use keys"


def tcp_transport(route: Route) -> Transport:
    """Listen or connect, as the route says."""
    transport = _Listener(route) if route.listens else _Connector(route)
    try:
        transport.open()
    except BaseException:
        transport.close()
        raise
    return transport


class _Tcp(Transport):
    """A TCP transport. Each has its own ZeroMQ context, and thus its own authenticator."""

    remote = True

    def __init__(self, route: Route, pattern: zmq.SocketType) -> None:
        self._route = route
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        socket = self._context.socket(pattern)
        super().__init__(socket, route.peer, route.listens)
        # ZeroMQ's own thread sends and answers these, however long a block is busy.
        socket.setsockopt(zmq.HEARTBEAT_IVL, int(route.peer_timeout * 200))
        socket.setsockopt(zmq.HEARTBEAT_TIMEOUT, int(route.peer_timeout * 800))
        socket.setsockopt(zmq.IPV6, ":" in route.address.host)
        if route.keys:
            socket.curve_publickey, socket.curve_secretkey = route.keys[:2]
        self._monitor = socket.get_monitor_socket(_EVENTS)
        self.sockets.append(self._monitor)
        self._deadline = monotonic() + route.join_timeout
        self._authenticator: ThreadAuthenticator | None = None
        self._connected = False
        self._error: str | None = None
        self._hint = "is it running, with the same flowgraph and addresses?"

    def trouble(self) -> str | None:
        self._follow_events()
        if not self._connected and monotonic() > self._deadline:
            where = f" at {self._route.address}" if self.listens else ""
            seconds = self._route.join_timeout
            return f"no word from {self.peer}{where} in {seconds:g} s: {self._hint}"
        return self._error

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(linger=0)
        super().close()
        # Last, because a socket without its authenticator admits any key.
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()

    def _follow_events(self) -> None:
        while self._monitor.poll(0):
            event = parse_monitor_message(self._monitor.recv_multipart())
            self._on_event(event["event"], event["value"])

    def _on_event(self, event: int, value: int) -> None:
        raise NotImplementedError

    def _note_peer_lost(self) -> None:
        self._error = (
            f"lost {self.peer}: its connection closed, or was silent for "
            f"{self._route.peer_timeout:g} s"
        )


class _Connector(_Tcp):
    """Connects, and repeats its hello on each new connection until one is answered."""

    def __init__(self, route: Route) -> None:
        super().__init__(route, zmq.DEALER)
        self._hello: Sequence[Any] | None = None
        self._failures = 0

    def open(self) -> None:
        if self._route.keys:
            self._socket.curve_serverkey = self._route.keys[2]
        self._socket.connect(f"tcp://{self._route.address}")
        log.info("connecting to %s", self.peer)

    def send(self, parts: Sequence[Any]) -> None:
        if self._hello is None:
            self._hello = parts
        elif self._connected:
            super().send(parts)

    def receive(self) -> list[zmq.Frame] | None:
        parts = super().receive()
        self._connected = self._connected or parts is not None
        return parts

    def close(self) -> None:
        if self._error or not self._connected:
            self.discard_unsent()
        super().close()

    def _on_event(self, event: int, value: int) -> None:
        if event == zmq.Event.DISCONNECTED:
            # An answer that is still unread counts as a connection.
            if self._connected or self._socket.poll(0):
                self._note_peer_lost()
        elif event == zmq.Event.HANDSHAKE_SUCCEEDED:
            self._hint = "it takes the connection but does not answer: is it in another run?"
            if self._hello and not self._connected:
                super().send(self._hello)
        elif event & _FAILURES and not self._connected:
            # A listener that happens to be closing breaks a handshake too, but only once.
            self._failures += 1 if event == zmq.Event.HANDSHAKE_FAILED_NO_DETAIL else 3
            if self._failures >= 3:
                self._error = f"{self.peer} refused the handshake: {_KEY_ADVICE}"


class _Listener(_Tcp):
    """Binds. Its peer is the first authenticated client that sends hello; it ignores the rest."""

    def __init__(self, route: Route) -> None:
        super().__init__(route, zmq.ROUTER)
        self._identity = b""
        self._peer_fd = -1
        self._open_fds: set[int] = set()
        self._warned: set[str] = set()

    def open(self) -> None:
        route = self._route
        if route.keys:
            self._authenticator = ThreadAuthenticator(self._context)
            peer_key = route.keys[2]
            only_peer = SimpleNamespace(callback=lambda domain, key: key == peer_key)
            self._authenticator.configure_curve_callback("*", only_peer)
            self._authenticator.start()
            self._socket.curve_server = True
        try:
            self._socket.bind(f"tcp://{route.address}")
        except zmq.ZMQError as error:
            why = {
                errno.EADDRINUSE: "the port is in use, so end its user or choose another",
                errno.EADDRNOTAVAIL: "that is not an address of this host",
            }.get(error.errno or 0, error.strerror)
            raise OSError(f"cannot listen on {route.address}: {why}") from None
        log.info("waiting for %s on %s", self.peer, route.address)

    def send(self, parts: Sequence[Any]) -> None:
        if self._connected:
            super().send([self._identity, *parts])

    def receive(self) -> list[zmq.Frame] | None:
        while (message := super().receive()) is not None:
            identity, *parts = message
            if not self._connected and not _is_mid_stream(parts[0]):
                self._accept_peer(identity.bytes, parts[0].get(zmq.SRCFD))
            if identity.bytes == self._identity:
                return parts
            self._warn("ignored a client that came second, or did not begin with hello")
        return None

    def _accept_peer(self, identity: bytes, fd: object) -> None:
        # A closed connection's descriptor is soon used again, so settle older events first.
        self._follow_events()
        if isinstance(fd, int) and fd in self._open_fds:
            self._identity, self._peer_fd, self._connected = identity, fd, True

    def _on_event(self, event: int, value: int) -> None:
        if event == zmq.Event.ACCEPTED:
            self._open_fds.add(value)
        elif event == zmq.Event.DISCONNECTED:
            self._open_fds.discard(value)
            if value == self._peer_fd:
                self._note_peer_lost()
        elif event & _FAILURES:
            self._hint = f"a client was turned away at the handshake: {_KEY_ADVICE}"
            self._warn(f"turned a client away at the handshake: {_KEY_ADVICE}")

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log.warning("%s %s", self._route.address, text)


def _is_mid_stream(first_part: zmq.Frame) -> bool:
    """Whether this message is left over from an earlier run. Any other gets an answer."""
    try:
        return bool(wire.decode_header(first_part)["type"] != "hello")
    except WireError:
        return False
