"""The IPC endpoints of the edges between a run's processes, and their access control."""

from __future__ import annotations

import hmac
import os
import secrets
import tempfile
import threading
import warnings
from contextlib import suppress
from dataclasses import dataclass, field

import zmq

#: A Unix socket's path holds about 100 bytes, of which the folder and the file take 25.
_LONGEST_TEMP_PATH = 70


@dataclass(frozen=True)
class IpcEndpoints:
    """A folder for ipc sockets that only its owner may enter, or a password for loopback TCP."""

    folder: str = ""
    password: bytes = field(default=b"", repr=False)

    @classmethod
    def make(cls, tcp: bool) -> IpcEndpoints:
        """Create the folder, which the caller removes, or else the password."""
        if not tcp:
            with suppress(OSError):
                base = tempfile.gettempdir()
                short = len(os.fsencode(base)) <= _LONGEST_TEMP_PATH
                return cls(tempfile.mkdtemp(prefix="afdm-", dir=base if short else "/tmp"))
            warnings.warn(
                "no temporary folder can be written, so the blocks talk over loopback TCP, which "
                "is slower: set TMPDIR to a writable folder with a short path",
                stacklevel=1,
            )
        return cls(password=secrets.token_hex(32).encode())


def require_password(context: zmq.Context[zmq.Socket[bytes]], password: bytes) -> None:
    """Have the PLAIN servers of `context` admit only this password, until it is terminated.

    This is a handler of ZeroMQ's authentication protocol, RFC 27.
    """
    handler = context.socket(zmq.REP)
    handler.bind("inproc://zeromq.zap.01")

    def answer() -> None:
        with suppress(zmq.ContextTerminated):
            while True:
                version, request, _, _, _, mechanism, *given = handler.recv_multipart()
                known = mechanism == b"PLAIN" and hmac.compare_digest(given[-1], password)
                handler.send_multipart(
                    [version, request, b"200" if known else b"400", b"", b"", b""]
                )
        handler.close(linger=0)

    threading.Thread(target=answer, name="require_password", daemon=True).start()
