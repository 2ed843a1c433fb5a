"""Writes samples to standard output or a FIFO."""

import errno
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from afdm_blocks.frontends.pipes.fifo import fifo_at
from afdm_blocks.frontends.recordings.encoder import EncodingSink
from afdm_blocks.frontends.write_timeout import WRITE_WAIT, WriteTimeout
from afdm_blocks.runtime import Frames, waiting

#: Bytes in one write. A sound card plays them in 1/6 s, so a stop request is noticed soon.
_CHUNK = 2**14


class PipeSink(EncodingSink):
    """Writes raw samples or WAV, as fast as the reader takes them.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     os.mkfifo(f"{folder}/sound")
    ...     PipeSink(f"{folder}/sound", carrier=8e3).report()["sample_rate"]
    48000.0

    Args:
        path: A FIFO, or "-" for standard output.
        datatype: SigMF's name for the sample format, as for `RecordingSink`.
        sample_rate: In Hz, as for `RecordingSink`.
        carrier: Write a real passband signal centred on this frequency, in Hz.
        wav: Begin with a WAV header. By default only for a name that ends in .wav, or with a
            carrier and no datatype.
        timeout: Fail if nobody opens the FIFO for this many seconds.

    Attributes:
        uses_stdout: If true, nothing else may be printed there.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] = "-",
        *,
        datatype: str | None = None,
        sample_rate: float | None = None,
        carrier: float | None = None,
        wav: bool | None = None,
        timeout: float | None = None,
    ) -> None:
        self.path, self._fifo = Path(path), fifo_at(path)
        self.uses_stdout = self._fifo is None
        self._name = "standard output" if self.uses_stdout else str(path)
        if self.uses_stdout and os.isatty(1):
            raise ValueError("standard output is a terminal: pipe the samples on, or name a file")
        if wav is None:
            wav = self.path.suffix.lower() == ".wav" or (carrier is not None and datatype is None)
        super().__init__(self.path, datatype, sample_rate, carrier, wav)
        self._write_timeout = WriteTimeout(timeout, f"no program opened {self._name} to read it")
        self._descriptor: int | None = None
        self._received = self._sent = 0

    def close(self) -> None:
        if self._descriptor is None:
            # A reader that waits for the FIFO to open then sees its end.
            with suppress(OSError):
                self._open(0.0)
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)

    def report(self) -> Mapping[str, Any]:
        unsent = self._received - self._sent
        return {"samples": self._sent, "samples_unsent": unsent, **super().report()}

    def _open(self, wait: float = WRITE_WAIT) -> bool:
        if self._fifo is None:
            self._descriptor = os.dup(1)
            return True
        try:
            self._descriptor = os.open(self._fifo, os.O_WRONLY | os.O_NONBLOCK)
        except OSError as error:
            if error.errno != errno.ENXIO:  # ENXIO: the FIFO has no reader yet.
                raise
            time.sleep(wait)
            return False
        os.set_blocking(self._descriptor, True)
        return True

    def _write(self, frames: Frames, data: bytes) -> None:
        self._received += len(frames)
        left = memoryview(data)
        if self._descriptor is None:
            self._write_timeout.retry(self._open, self)
        try:
            while left and not self._write_timeout.grace_expired(self):
                left = left[self._write_chunk(left[:_CHUNK]) :]
        except BrokenPipeError:
            # No error if only trailing zeros are left, or if Ctrl-C has ended the whole pipeline.
            if not frames.data[-len(left) // self._datatype.size :].any():
                left = left[:0]
            elif not self.stopping:
                raise OSError(f"the reader of {self._name} left before the end") from None
        self._sent += max(len(frames) - len(left) // self._datatype.size, 0)

    def _write_chunk(self, chunk: memoryview) -> int:
        assert self._descriptor is not None
        with waiting():
            try:
                return os.write(self._descriptor, chunk)
            except BlockingIOError:  # Standard output may have been set to non-blocking.
                time.sleep(WRITE_WAIT / 10)
                return 0
