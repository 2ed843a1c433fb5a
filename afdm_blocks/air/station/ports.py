"""Where a station's packets come from and go to: a TUN interface, or UDP sockets."""

import errno
import os
import re
import socket
import struct
import sys
from contextlib import ExitStack, suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Protocol

from afdm_blocks.air.transport.payload_io import UdpAddress, is_udp, socket_drops

_LARGEST = 2**16
_ANY_HOST = ("0.0.0.0", "::")
#: Linux's TUNSETIFF, and its flags for bare IP packets: IFF_TUN and IFF_NO_PI.
_SET_INTERFACE, _BARE_IP = 0x400454CA, 0x1001


class PacketPort(Protocol):
    """A station's side towards its users. Neither `read` nor `write` may block."""

    def open(self) -> None: ...

    def read(self) -> bytes | None:
        """The next packet to send, or None."""

    def write(self, packet: bytes) -> None:
        """Deliver a packet, or raise OSError."""

    def overflows(self) -> int:
        """The packets that the system has dropped, because they were not read in time."""

    def close(self) -> None: ...


class TunPort:
    """Linux's TUN interface of that name. It is made if it does not exist, which needs root."""

    def __init__(self, name: str) -> None:
        if sys.platform != "linux":
            raise ValueError("a TUN interface needs Linux: use UDP for the input and the output")
        if not re.fullmatch(r"\w[\w.-]{0,14}", name, re.ASCII):
            raise ValueError(
                f"an interface's name has 1 to 15 letters or digits, as afdm0, not {name!r:.40}"
            )
        self._name, self._descriptor = name, -1
        self._dropped_before = self._dropped = 0

    def open(self) -> None:
        import fcntl  # Windows has none.

        try:
            self._descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
            request = struct.pack("16sH22x", self._name.encode(), _BARE_IP)
            fcntl.ioctl(self._descriptor, _SET_INTERFACE, request)
        except OSError as error:
            self.close()
            advice = {
                errno.EBUSY: "another program has it",
                errno.EINVAL: "it is an interface of another kind, so choose another name",
                errno.ENOENT: "this system has no /dev/net/tun",
            }.get(
                error.errno or 0,
                f"make it first, with sudo ip tuntap add {self._name} mode tun user $USER",
            )
            raise ValueError(f"cannot open {self._name} ({error.strerror}): {advice}") from None
        self._dropped_before = self._dropped = self._interface_drops()

    def read(self) -> bytes | None:
        try:
            return os.read(self._descriptor, _LARGEST)
        except BlockingIOError:
            return None
        except OSError as error:
            raise OSError(f"{self._name} has gone ({error.strerror})") from None

    def write(self, packet: bytes) -> None:
        os.write(self._descriptor, packet)

    def overflows(self) -> int:
        if self._descriptor >= 0:
            self._dropped = self._interface_drops()
        return self._dropped - self._dropped_before

    def _interface_drops(self) -> int:
        with suppress(OSError):
            for line in Path("/proc/self/net/dev").read_text(errors="replace").splitlines():
                name, _, counts = line.partition(":")
                if name.strip() == self._name:
                    return int(counts.split()[11])
        return self._dropped

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
            self._descriptor = -1


class UdpPort:
    """Takes datagrams at the address `listen`, and delivers them to `deliver`. One may be None.

    Where it can, it delivers from the socket that listens, so that replies go over the link.
    """

    def __init__(self, listen: str | None, deliver: str | None) -> None:
        for name in (listen, deliver):
            if name is not None and not is_udp(name):
                raise ValueError(f"a station takes UDP addresses, as udp://:5000, not {name!r:.80}")
        self._name = listen
        self._listen, self._deliver = (n and UdpAddress.parse(n) for n in (listen, deliver))
        if self._listen and self._deliver and _reaches(self._deliver, self._listen):
            raise ValueError(f"the output would come back in at {listen}: give two ports")
        self._in: socket.socket | None = None
        self._out: socket.socket | None = None
        self._sockets, self._dropped = ExitStack(), 0

    def open(self) -> None:
        listen, deliver = self._listen, self._deliver
        if listen:
            self._in = self._opened(listen)
            try:
                self._in.bind(listen.address)
            except OSError as error:
                self.close()
                raise ValueError(f"cannot listen at {self._name}: {error.strerror}") from None
        if listen and deliver and listen.address[0] in (deliver.address[0], *_ANY_HOST):
            self._out = self._in if listen.family == deliver.family else None
        if deliver and not self._out:
            self._out = self._opened(deliver)

    def _opened(self, where: UdpAddress) -> socket.socket:
        opened = self._sockets.enter_context(where.open())
        opened.setblocking(False)
        with suppress(OSError):
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**20)
        return opened

    def read(self) -> bytes | None:
        # Windows tells here that an earlier datagram found no listener.
        with suppress(BlockingIOError, ConnectionResetError):
            return self._in.recv(_LARGEST) if self._in else None
        return None

    def write(self, packet: bytes) -> None:
        if not (self._out and self._deliver):
            raise OSError("the station has no output")
        self._out.sendto(packet, self._deliver.address)

    def overflows(self) -> int:
        if self._in:
            self._dropped = socket_drops(self._in) or self._dropped
        return self._dropped

    def close(self) -> None:
        self.overflows()  # The socket's count goes with it.
        self._sockets.close()
        self._in = self._out = None


def _reaches(deliver: UdpAddress, listen: UdpAddress) -> bool:
    """Whether what is sent to one address surely comes to a socket that listens at the other."""
    (host, port), (own_host, own_port) = deliver.address[:2], listen.address[:2]
    is_here = host == own_host or (own_host in _ANY_HOST and ip_address(host).is_loopback)
    return is_here and port == own_port
