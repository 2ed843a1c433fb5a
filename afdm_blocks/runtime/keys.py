"""CURVE keys, as ZeroMQ certificate files."""

import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import zmq.auth
from zmq.utils import z85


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
