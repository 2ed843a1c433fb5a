"""The payload's inputs and outputs: a file or a folder, standard input or output, or UDP."""

import hashlib
import io
import itertools
import math
import os
import queue
import secrets
import socket
import struct
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

from afdm_blocks.air.transport.packets import DIGEST_BYTES
from afdm_blocks.air.transport.stream_segmentation import MAX_DATAGRAM
from afdm_blocks.runtime.stdio import PipeReader, standard_output

#: The name that means standard input or output.
STDIO = "-"
_UDP = "udp://"
_CHUNK = 2**16
#: The length that comes before each datagram on standard input.
_LENGTH = struct.Struct(">H")
#: Bytes that may wait to be sent, and the overhead that each datagram is charged.
_BACKLOG, _OVERHEAD = 2**23, 64
#: Seconds for which the thread waits, before it looks whether to stop.
_WAIT = 0.1
#: Linux's SO_MEMINFO, whose ninth number counts what a socket has dropped.
_MEMINFO, _DROPS = 55, struct.Struct("32xI")


def is_udp(name: str | os.PathLike[str]) -> bool:
    return isinstance(name, str) and name.lower().startswith(_UDP)


def is_file(name: str | os.PathLike[str]) -> bool:
    """Whether `name` is neither "-" nor a UDP address. A path object always names a file."""
    return name != STDIO and not is_udp(name)


class UdpAddress(NamedTuple):
    """A socket's address.

    >>> UdpAddress.parse("udp://:5000").address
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


def socket_drops(listening: socket.socket) -> int:
    """The datagrams that found the socket's buffer full, or 0 if the system does not tell."""
    if sys.platform == "linux":
        with suppress(OSError, struct.error):
            counts = listening.getsockopt(socket.SOL_SOCKET, _MEMINFO, _DROPS.size)
            return int(_DROPS.unpack(counts)[0])
    return 0


class UdpInput:
    """A UDP socket that a thread keeps empty. Senders cannot wait, so the excess is dropped."""

    def __init__(self, name: str, where: UdpAddress) -> None:
        self._socket = where.open()
        try:
            self._socket.bind(where.address)
        except OSError as error:
            self._socket.close()
            raise OSError(f"cannot listen at {name}: {error.strerror}") from None
        with suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BACKLOG // 2)
        self._socket.settimeout(_WAIT)
        self._bytes_in = self._bytes_out = self._refused = self._overflowed = self._expired = 0
        #: Datagrams, each with its time of arrival.
        self._queue: queue.SimpleQueue[tuple[bytes, float]] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def dropped(self) -> int:
        self._overflowed = socket_drops(self._socket) or self._overflowed
        return self._refused + self._overflowed + self._expired

    def read(self, wait: float, max_age: float = math.inf) -> bytes | None:
        """The next datagram, or None. Those that came over `max_age` seconds ago are dropped."""
        with suppress(queue.Empty):
            for _ in range(max(self._queue.qsize(), 1)):
                datagram, arrival = self._queue.get(timeout=wait)
                self._bytes_out += len(datagram) + _OVERHEAD
                if time.monotonic() - arrival <= max_age:
                    return datagram
                self._expired += 1
        return None

    def close(self) -> None:
        """Stop listening. What has arrived can still be read."""
        self._closing.set()
        self._thread.join()
        self.dropped()  # The socket's count goes with it.
        self._socket.close()

    def _listen(self) -> None:
        while not self._closing.is_set():
            with suppress(TimeoutError):
                datagram = self._socket.recv(2**16)
                if len(datagram) > MAX_DATAGRAM or self._bytes_in - self._bytes_out > _BACKLOG:
                    self._refused += 1
                    continue
                self._bytes_in += len(datagram) + _OVERHEAD
                self._queue.put((datagram, time.monotonic()))


class DatagramReader(PipeReader):
    """Datagrams from standard input, where each follows its length in two bytes, big-endian."""

    def __init__(self) -> None:
        super().__init__()
        self._held = bytearray()

    def read(self, seconds: float = 0.1) -> bytes | None:
        """The next datagram, or None if it has not come. EOFError at the end: b"" is a datagram."""
        held, start = self._held, _LENGTH.size
        while len(held) < start or len(held) < (stop := start + _LENGTH.unpack_from(held)[0]):
            if (chunk := super().read(seconds)) is None:
                return None
            if not chunk and held:
                raise ValueError("standard input ends in the middle of a datagram")
            if not chunk:
                raise EOFError
            held += chunk
        datagram = bytes(held[start:stop])
        del held[:stop]
        if len(datagram) > MAX_DATAGRAM:
            raise ValueError(f"a datagram has at most {MAX_DATAGRAM:,} bytes, got {stop - start:,}")
        return datagram


class PartialFile:
    """A hidden file, which becomes `target` once it is whole. Without one it is only read back."""

    def __init__(self, target: Path | None) -> None:
        self._paths: tuple[Path, Path] | None = None
        self.file: io.BufferedRandom
        if target is None:
            self.file = tempfile.TemporaryFile()  # noqa: SIM115 - `discard` closes it
        else:
            hidden = target.with_name(f".{target.name[:64]}.{secrets.token_hex(4)}.part")
            self.file, self._paths = hidden.open("x+b"), (hidden, target)

    def verify_digest(self, size: int) -> bool:
        """Truncate the file to `size` bytes, and check them against the SHA-256 that followed."""
        self.file.seek(size)
        sent = self.file.read(DIGEST_BYTES)
        self.file.truncate(size)
        self.file.seek(0)
        return hashlib.file_digest(self.file, "sha256").digest() == sent

    def publish(self, deliver: Callable[[list[bytes]], None]) -> None:
        """Move the file to its target, or without one give its bytes to `deliver`."""
        self.file.flush()
        if self._paths is None:
            self.file.seek(0)
            for chunk in iter(partial(self.file.read, _CHUNK), b""):
                deliver([chunk])
            return
        os.fsync(self.file.fileno())
        self.file.close()
        (hidden, target), self._paths = self._paths, None  # `discard` now leaves it.
        self._move(hidden, target)

    def _move(self, hidden: Path, target: Path) -> None:
        try:
            hidden.replace(target)
        except OSError as error:  # Windows refuses while another program has the target open.
            raise OSError(
                f"cannot replace {target} ({error.strerror}): what was received is in {hidden}"
            ) from None

    def discard(self) -> None:
        try:
            self.file.close()
        finally:
            if self._paths:
                self._paths[0].unlink(missing_ok=True)


class _NewFile(PartialFile):
    """Once it is whole, it takes a name beside `target` that no file has: the time and a count."""

    path: Path | None = None

    def _move(self, hidden: Path, target: Path) -> None:
        now = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        for count in itertools.count(1):
            self.path = target.with_name(f"{now}-{count:04}.bin")
            with suppress(FileExistsError):
                try:
                    os.link(hidden, self.path)
                except OSError:  # The name is taken, or there are no links, as on FAT.
                    self.path.touch(exist_ok=False)
                    hidden.replace(self.path)
                hidden.unlink(missing_ok=True)
                return


class PayloadOutput:
    """A file, standard output or a UDP socket, by its name. It opens nothing until it is used."""

    def __init__(self, name: str | os.PathLike[str]) -> None:
        self._udp = UdpAddress.parse(str(name)) if is_udp(name) else None
        self._path = None if self._udp or name == STDIO else _writable(name)
        self._part: PartialFile | None = None
        self._socket: socket.socket | None = None

    @property
    def takes_files(self) -> bool:
        return self._udp is None

    @property
    def is_stored(self) -> bool:
        """Whether a stream is kept back until it is whole."""
        return self._path is not None

    @property
    def written(self) -> str | None:
        """The file that the payload has become, if the output chose its name."""
        return None

    def part(self) -> PartialFile:
        """The hidden file that collects the payload until it is complete."""
        self._part = self._part or PartialFile(self._path)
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
        """Publish what has been collected, if anything, now that the payload is whole."""
        if self._path or self._part:
            self.part().publish(self.write)

    def close(self) -> None:
        """Discard what is incomplete. The output can then take another payload."""
        opened, part, self._socket, self._part = self._socket, self._part, None, None
        if opened:
            opened.close()
        if part:
            part.discard()


class FolderOutput(PayloadOutput):
    """A folder, which is made if need be. Each payload becomes a new file, and replaces none."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        try:
            Path(folder).mkdir(exist_ok=True)
        except OSError as error:
            raise ValueError(f"cannot make the folder {folder}: {error.strerror}") from None
        if not os.access(folder, os.W_OK):
            raise ValueError(f"cannot write in {folder}: choose a folder that you may write to")
        super().__init__(STDIO)
        self._path = Path(folder).absolute() / "received"

    @property
    def written(self) -> str | None:
        path = self._part.path if isinstance(self._part, _NewFile) else None
        return None if path is None else str(path)

    def part(self) -> PartialFile:
        self._part = self._part or _NewFile(self._path)
        return self._part


class NoOutput(PayloadOutput):
    """Keeps nothing."""

    def __init__(self) -> None:
        super().__init__(STDIO)

    def write(self, messages: list[bytes]) -> None:
        pass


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
