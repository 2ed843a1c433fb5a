"""Addresses, CURVE keys and timeouts between hosts, and the `External` block."""

from __future__ import annotations

import ipaddress
import re
import socket
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import zmq.auth
from zmq.utils import z85

from afdm_blocks.runtime.block import Block, Kind
from afdm_blocks.runtime.errors import WiringError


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


class External(Block):
    """Ports that another program serves, by the protocol of docs/reference/wire-format.md.

    The flowgraph listens on one TCP port for each: the first input at `address`, the other inputs
    and then the outputs on the numbers that follow.

    >>> samples = Kind("samples", "complex64")
    >>> External("127.0.0.1:5700", inputs={"in": samples}, outputs={"out": samples}).endpoints
    ['tcp://127.0.0.1:5700', 'tcp://127.0.0.1:5701']
    """

    def __init__(
        self,
        address: str,
        *,
        inputs: Mapping[str, Kind] | None = None,
        outputs: Mapping[str, Kind] | None = None,
    ) -> None:
        self.inputs = dict(inputs or {})
        self.outputs = dict(outputs or {})
        host, first = Address.parse(address)
        count = len(self.inputs) + len(self.outputs)
        if count == 0:
            raise WiringError("an External block needs at least one input or output")
        self.addresses = [Address(host, first + offset) for offset in range(count)]

    @property
    def endpoints(self) -> list[str]:
        """What the other program connects to: the inputs in order, then the outputs."""
        return [f"tcp://{address}" for address in self.addresses]


def check_name(name: str) -> None:
    """Refuse a part's name that cannot also be the name of its key files."""
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w-]{0,63}", name, re.ASCII):
        raise ValueError(f"a part's name takes up to 64 letters, digits, _ and -, got {name!r}")


def make_keys(folder: str | PathLike[str], names: Iterable[str]) -> list[Path]:
    """Write NAME.key and NAME.key_secret for each name, and give the paths.

    A host needs its own part's secret file and the public files of its peers.

    Raises:
        ValueError: A name is not valid, or already has a key. Nothing is written.
    """
    names = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    for name in names:
        check_name(name)
    paths = [Path(folder, name + suffix) for name in names for suffix in (".key", ".key_secret")]
    for path in paths:
        if path.exists():
            raise ValueError(f"{path} already exists: remove it, or choose another folder")
    Path(folder).mkdir(mode=0o700, parents=True, exist_ok=True)
    for name in names:
        Path(folder, f"{name}.key_secret").touch(mode=0o600, exist_ok=False)
        zmq.auth.create_certificates(Path(folder), name)
    return paths


def load_keys(folder: str | PathLike[str], own: str, peer: str) -> tuple[bytes, bytes, bytes]:
    """Our public key, our secret key and the peer's public key, in Z85."""
    public, secret = _certificate(Path(folder, f"{own}.key_secret"))
    if secret is None:
        raise ValueError(f"{Path(folder, f'{own}.key_secret')} holds no secret key")
    return public, secret, _certificate(Path(folder, f"{peer}.key"))[0]


def _certificate(path: Path) -> tuple[bytes, bytes | None]:
    if not path.is_file():
        raise ValueError(f"{path} is missing: make keys with `afdm keys`, and copy it to this host")
    try:
        public, secret = zmq.auth.load_certificate(path)
    except (OSError, ValueError, IndexError) as error:
        raise ValueError(f"cannot read a key from {path}: {error}") from None
    for key in (public, secret or public):
        if len(key) != 40 or not set(key) <= set(z85.Z85CHARS):
            raise ValueError(f"{path} is damaged: a key is 40 characters of Z85")
    return public, secret
