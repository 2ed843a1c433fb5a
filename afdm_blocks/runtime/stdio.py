"""Standard input and output for blocks. Every process of a run shares the launcher's.

Open them in a block's `start`. They are the descriptors 0 and 1, whatever `sys.stdin` and
`sys.stdout` have been replaced with, and they stay open afterwards.
"""

import errno
import os
import sys
import threading
from contextlib import suppress
from queue import Empty, Queue
from typing import BinaryIO

#: The most bytes in one read, and the reads that may wait to be taken.
_CHUNK, _AHEAD = 1 << 20, 16


def standard_output() -> BinaryIO:
    """Standard output as a binary file. Close it, or flush it, in the block's `close`."""
    return open(1, "wb", closefd=False)


def is_broken_pipe(error: OSError) -> bool:
    """Whether a write failed because the reader has left. Windows calls that EINVAL."""
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL
    return isinstance(error, BrokenPipeError) or on_windows


class PipeReader:
    """The bytes of standard input, or of the pipe or file at `path`, without blocking for long.

    A thread opens and reads it, since not every system can poll a pipe.
    """

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self._chunks: Queue[bytes | OSError] = Queue(_AHEAD)
        self._ended = False
        threading.Thread(target=self._fetch, args=[path], daemon=True).start()

    def read(self, seconds: float = 0.1) -> bytes | None:
        """What has come, or None if nothing does within `seconds`. At the end it gives b""."""
        if self._ended:
            return b""
        try:
            chunk = self._chunks.get(timeout=seconds)
        except Empty:
            return None
        self._ended = isinstance(chunk, OSError) or not chunk
        if isinstance(chunk, OSError):
            raise chunk
        return chunk

    def close(self) -> None:
        """Stop reading. What was read ahead is dropped."""
        self._ended = True
        with suppress(Empty):
            while True:
                self._chunks.get_nowait()

    def _fetch(self, path: str | os.PathLike[str] | None) -> None:
        try:
            with open(0 if path is None else path, "rb", 0, closefd=path is not None) as stream:
                # One buffer for all reads: a new one of this size costs page faults each time.
                buffer = memoryview(bytearray(_CHUNK))
                while not self._ended and (size := stream.readinto(buffer)):
                    self._chunks.put(bytes(buffer[:size]))
            self._chunks.put(b"")
        except OSError as error:
            self._chunks.put(error)
