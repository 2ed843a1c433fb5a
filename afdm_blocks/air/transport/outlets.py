"""Where a receiver's payload goes: a file, standard output or a UDP socket."""

import hashlib
import io
import os
import secrets
import socket
import tempfile
from functools import partial
from pathlib import Path

from afdm_blocks.air.transport.endpoints import STANDARD, Udp, is_udp
from afdm_blocks.air.transport.packets import DIGEST_BYTES
from afdm_blocks.runtime.stdio import standard_output

_CHUNK = 2**16


class Part:
    """A hidden file, which becomes `target` once it is whole. None means standard output."""

    def __init__(self, target: Path | None) -> None:
        self._paths: tuple[Path, Path] | None = None
        self.file: io.BufferedRandom
        if target is None:
            self.file = tempfile.TemporaryFile()  # noqa: SIM115 - `discard` closes it
        else:
            hidden = target.with_name(f".{target.name[:64]}.{secrets.token_hex(4)}.part")
            self.file, self._paths = hidden.open("x+b"), (hidden, target)

    def has_its_digest(self, size: int) -> bool:
        """Cut it to `size`, and tell whether what came next was the SHA-256 of that."""
        self.file.seek(size)
        sent = self.file.read(DIGEST_BYTES)
        self.file.truncate(size)
        self.file.seek(0)
        return hashlib.file_digest(self.file, "sha256").digest() == sent

    def publish(self) -> None:
        self.file.flush()
        if self._paths is None:
            self.file.seek(0)
            for chunk in iter(partial(self.file.read, _CHUNK), b""):
                _print(chunk)
            return
        os.fsync(self.file.fileno())
        self.file.close()
        self._paths[0].replace(self._paths[1])

    def discard(self) -> None:
        try:
            self.file.close()
        finally:
            if self._paths:
                self._paths[0].unlink(missing_ok=True)


class Outlet:
    """One of the three, by its name. It opens nothing until it is used."""

    def __init__(self, name: str | os.PathLike[str]) -> None:
        self._udp = Udp.parse(str(name)) if is_udp(name) else None
        self._path = None if self._udp or name == STANDARD else _writable(name)
        self._part: Part | None = None
        self._socket: socket.socket | None = None

    @property
    def takes_files(self) -> bool:
        return self._udp is None

    def part(self) -> Part:
        """Where to gather what must not be seen until it is whole."""
        self._part = self._part or Part(self._path)
        return self._part

    def write(self, messages: list[bytes]) -> None:
        """Pass on a stream's datagrams, or runs of its bytes."""
        if self._udp:
            self._socket = self._socket or self._udp.open()
            for message in messages:
                self._socket.sendto(message, self._udp.address)
        elif self._path:
            self.part().file.writelines(messages)
        else:
            _print(b"".join(messages))

    def complete(self) -> None:
        """All of the stream has been written."""
        if self._path:
            self.part().publish()

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        if self._part:
            self._part.discard()


def _writable(name: str | os.PathLike[str]) -> Path:
    path = Path(os.path.realpath(name))
    if not os.path.isdir(path.parent) or not os.access(path.parent, os.W_OK):  # noqa: PTH112
        raise ValueError(f"cannot write {name}: choose a folder that you may write to")
    if os.path.lexists(path) and not path.is_file():
        raise ValueError(f"{name} is not a regular file: choose another name")
    return path


def _print(data: bytes) -> None:
    try:
        with standard_output() as out:
            out.write(data)
    except OSError as error:
        raise OSError(f"cannot write to standard output: {error.strerror}") from None
