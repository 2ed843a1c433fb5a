"""The control socket between the launcher and each process or thread that it starts."""

import socket
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import msgpack
import numpy as np

from afdm_blocks.runtime.edges.wire import DTYPES

Message = dict[str, Any]

#: Seconds that the blocks get to close after a failure, before they are killed.
GRACE = 2.0

_ARRAY, _COMPLEX = 1, 2
#: The receive buffer's initial size in bytes. It grows for a longer message. msgpack fills all of
#: it before reusing any, so its default, 1 MiB for every block, would look like a slow memory leak.
_BUFFER = 4096


def pack(message: Message) -> bytes:
    """Encode plain values, complex numbers and arrays. Raises TypeError for anything else."""
    packed: bytes = msgpack.packb(
        message, default=_encode_extension, unicode_errors="backslashreplace"
    )
    return packed


class ControlSocket:
    """One end of a socket pair that carries msgpack maps."""

    def __init__(self, end: socket.socket) -> None:
        self.socket = end
        self._unpacker = msgpack.Unpacker(
            ext_hook=_decode_extension,
            strict_map_key=False,
            read_size=_BUFFER,
            max_buffer_size=0,
            object_pairs_hook=_map,
        )

    def send(self, packed: bytes) -> None:
        """Send, unless the other end has gone. The next `receive` reports that."""
        with suppress(OSError):
            self.socket.sendall(packed)

    def tell(self, kind: str, **fields: object) -> None:
        """Send a message of this type."""
        self.send(pack({"type": kind, **fields}))

    def receive(self) -> list[Message] | None:
        """Wait for bytes and give the messages they complete, or None if the other end has gone."""
        try:
            chunk = self.socket.recv(1 << 16)
        except OSError:
            return None
        self._unpacker.feed(chunk)
        return list(self._unpacker) if chunk else None

    def hang_up(self) -> None:
        """Tell the other end that nothing more will be sent."""
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_WR)


class Wakeup:
    """Wakes a thread that waits on file descriptors. Safe to ring from a signal handler."""

    def __init__(self) -> None:
        self._reader, self._writer = socket.socketpair()
        self._reader.setblocking(False)
        self._writer.setblocking(False)

    def fileno(self) -> int:
        return self._reader.fileno()

    def ring(self) -> None:
        with suppress(OSError):
            self._writer.send(b"\0")

    def clear(self) -> None:
        with suppress(OSError):
            self._reader.recv(4096)

    def close(self) -> None:
        self._writer.close()
        self._reader.close()


def _encode_extension(value: Any) -> Any:
    if isinstance(value, complex | np.complexfloating):
        return msgpack.ExtType(_COMPLEX, msgpack.packb([float(value.real), float(value.imag)]))
    if isinstance(value, np.bool_ | np.integer | np.floating):
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype.name in DTYPES:
        layout = [value.dtype.str, value.shape, value.tobytes()]
        return msgpack.ExtType(_ARRAY, msgpack.packb(layout))
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"reports and settings hold plain values and arrays, not {value!r:.60}")


def _decode_extension(code: int, packed: bytes) -> Any:
    if code == _COMPLEX:
        return complex(*msgpack.unpackb(packed))
    dtype, shape, raw = msgpack.unpackb(packed)
    return np.frombuffer(raw, dtype).reshape(shape).copy()


def _map(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    return {_hashable(key): value for key, value in pairs}


def _hashable(key: Any) -> Any:
    """msgpack turns tuples into lists, which cannot be keys."""
    return tuple(map(_hashable, key)) if isinstance(key, list) else key
