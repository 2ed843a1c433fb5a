"""The names that payload can come from or go to, besides a file's."""

import os
import socket
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

#: Standard input or output.
STANDARD = "-"
_UDP = "udp://"


def is_udp(name: str | os.PathLike[str]) -> bool:
    return isinstance(name, str) and name.lower().startswith(_UDP)


def is_file(name: str | os.PathLike[str]) -> bool:
    """A path object always names a file."""
    return name != STANDARD and not is_udp(name)


class Udp(NamedTuple):
    """A socket's address.

    >>> Udp.parse("udp://:5000").address
    ('127.0.0.1', 5000)
    """

    family: socket.AddressFamily
    address: Any

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            url = urlsplit(text)
            if not url.port or url.path or url.query or url.username or url.fragment:
                raise ValueError
            host = url.hostname or "127.0.0.1"
            found = socket.getaddrinfo(host, url.port, type=socket.SOCK_DGRAM)
        except ValueError:
            raise ValueError(
                f"write a UDP address as udp://HOST:PORT, or udp://:PORT for loopback, not {text!r}"
            ) from None
        except OSError as error:
            raise ValueError(f"cannot find the host of {text}: {error.strerror}") from None
        family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        return cls(family, address)

    def open(self) -> socket.socket:
        return socket.socket(self.family, socket.SOCK_DGRAM)
