"""Addresses, keys and timeouts for a flowgraph whose parts run on several hosts."""

from __future__ import annotations

import ipaddress
import socket
from dataclasses import dataclass, field
from os import PathLike
from typing import NamedTuple
from urllib.parse import urlsplit

from afdm_blocks.runtime.errors import WiringError
from afdm_blocks.runtime.keys import load_keys


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Address:
        """Read "host:port", with or without "tcp://"."""
        try:
            url = urlsplit("//" + text.removeprefix("tcp://"))
            if url.hostname and url.port and not (url.path or url.query or url.username):
                return cls(url.hostname, url.port)
        except (ValueError, AttributeError):
            pass
        raise WiringError(f"an address is HOST:PORT, such as 127.0.0.1:5600, got {text!r}")

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Route:
    """One TCP connection as this host sees it.

    Attributes:
        address: Where to listen or to connect, with the host as an IP address.
        peer: The other end, as error messages name it.
        keys: Our public and secret key and the peer's public key, or None for plain TCP.
    """

    address: Address
    listens: bool
    peer: str
    join_timeout: float
    peer_timeout: float
    keys: tuple[bytes, bytes, bytes] | None = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Network:
    """This host's settings for the connections to other parts and programs.

    Attributes:
        keys: A folder from `make_keys`. Connections then use CURVE, and admit only the known peer.
        insecure: Allow plain TCP beyond loopback, where anyone can read, inject or end the stream.
        bind: Listen here, such as "0.0.0.0", in place of the host in this part's address.
        join_timeout: Seconds to wait for a peer to appear.
        peer_timeout: Seconds of silence after which a peer counts as lost.
    """

    keys: str | PathLike[str] | None = None
    insecure: bool = False
    bind: str | None = None
    join_timeout: float = 120.0
    peer_timeout: float = 5.0

    def __post_init__(self) -> None:
        if self.keys is not None and self.insecure:
            raise ValueError("give keys or insecure=True, not both")
        if not self.join_timeout > 0:
            raise ValueError(f"join_timeout must be above 0 seconds, got {self.join_timeout}")
        if not 0.1 <= self.peer_timeout <= 3600:
            raise ValueError(f"peer_timeout must be 0.1 to 3600 seconds, got {self.peer_timeout}")

    def route(self, address: Address, listens: bool, own: str, peer: str, words: str) -> Route:
        """Resolve an address, and load the keys named `own` and `peer`. Errors call it `words`."""
        host = _resolve(self.bind if listens and self.bind else address.host)
        numeric = Address(host, address.port)
        if self.keys is None and not self.insecure and not ipaddress.ip_address(host).is_loopback:
            raise WiringError(
                f"{numeric} is beyond loopback: make keys with `afdm keys` and pass "
                "Network(keys=FOLDER), or opt out with Network(insecure=True)"
            )
        keys = None if self.keys is None else load_keys(self.keys, own, peer)
        return Route(numeric, listens, words, self.join_timeout, self.peer_timeout, keys)


def _resolve(host: str) -> str:
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise WiringError(f"cannot find the host {host!r}: {error}") from None
    # IPv4 first, so that both ends choose alike.
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])
