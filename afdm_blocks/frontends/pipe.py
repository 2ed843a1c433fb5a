"""Samples through standard input and output, and through FIFOs."""

import errno
import os
import re
import sys
import time
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from afdm_blocks.checks import whole
from afdm_blocks.frontends import options
from afdm_blocks.frontends.datatype import Datatype, SampleDecoder
from afdm_blocks.frontends.live_source import LATENCY, LiveSource
from afdm_blocks.frontends.recordings.encoder import EncodingSink
from afdm_blocks.frontends.recordings.file_formats import detect_format
from afdm_blocks.frontends.recordings.file_names import parse_name
from afdm_blocks.frontends.recordings.sound import SoundDecoder
from afdm_blocks.frontends.write_timeout import WRITE_WAIT, WriteTimeout
from afdm_blocks.runtime import Frames, waiting
from afdm_blocks.runtime.stdio import PipeReader, is_broken_pipe

_STANDARD = ("-", "/dev/stdin", "/dev/stdout")
#: Bytes in one write. A sound card plays them in 1/6 s, so a stop request is noticed soon.
_CHUNK = 2**14
#: A faster stream is written so many seconds at a time, which takes fewer calls.
_CHUNK_SECONDS = 0.01


def is_pipe(name: str) -> bool:
    try:
        return name in _STANDARD or Path(name).is_fifo()
    except OSError:
        return False


def fifo_at(name: str | os.PathLike[str]) -> str | None:
    """A path to the FIFO that is valid in every process. None for standard input or output."""
    name = os.fspath(name)
    if name in _STANDARD:
        return None
    if not is_pipe(name):
        raise ValueError(f"{name} is not a pipe: use - or a FIFO")
    if sys.platform == "linux":
        # The shell's <(...) names a descriptor that only this process has.
        return re.sub("^/(dev|proc/self)/fd/", f"/proc/{os.getpid()}/fd/", name)
    return name


class PipeSource(LiveSource):
    """Reads WAV or raw samples as they come, until the writer closes the pipe.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     os.mkfifo(f"{folder}/air")
    ...     PipeSource(f"{folder}/air", datatype="cu8", sample_rate=2.4e6).report()["sample_rate"]
    2400000.0

    Args:
        path: A FIFO, or "-" for standard input.
        datatype: SigMF's name for the sample format. By default it is detected from a header,
            the name or the first bytes.
        sample_rate: In Hz, unless a header gives it.
        frequency: The centre frequency in Hz, unless a header gives it.
        real: Read I and Q as two channels of real samples, as in stereo audio.
        channel: The channel to read, of a multichannel stream.
        samples: End after this many samples.
        idle: End after this many seconds of silence, once samples have come.
        timeout: Fail if the first sample takes longer, in seconds.
        batch: The maximum number of samples in a batch.
        latency: Seconds for which samples may be held to fill a batch. 0 never waits for more.
        reopen: When the writer closes a FIFO, wait for the next writer.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] = "-",
        *,
        datatype: str | None = None,
        sample_rate: float | None = None,
        frequency: float | None = None,
        real: bool = False,
        channel: int = 0,
        samples: int | None = None,
        idle: float | None = None,
        timeout: float | None = None,
        batch: int = options.BATCH,
        latency: float = LATENCY,
        reopen: bool = False,
    ) -> None:
        super().__init__(samples=samples, idle=idle, timeout=timeout, batch=batch, latency=latency)
        self.path, self._fifo = Path(path), fifo_at(path)
        self._name = "standard input" if self._fifo is None else str(path)
        if self._fifo is None and os.isatty(0):
            raise ValueError("standard input is a terminal: pipe samples in, or name a file")
        self._timeout_advice = f"from {self._name}: check the program that writes to it"
        hints = parse_name(self.path)
        self._datatype = None if datatype is None else Datatype(datatype).name
        self._update_tuning(
            sample_rate=options.hertz("sample_rate", sample_rate) or hints.sample_rate,
            frequency=options.hertz("frequency", frequency) or hints.frequency,
        )
        self._real, self._channel = real, whole("channel", channel, 0, 2**16)
        # The shell's <(...) has no name by which another writer could come.
        is_named = self._fifo is not None and not self._fifo.startswith(("/dev/fd/", "/proc/"))
        self._reopens = reopen and is_named
        self._buffer = b""
        #: None until the format has been detected.
        self._decoder: SampleDecoder | None = None

    def start(self) -> None:
        self._connection = PipeReader(self._fifo)

    def _read(self, pipe: PipeReader) -> None:
        with waiting():
            chunk = pipe.read(self._read_wait)
        if chunk is None:
            return
        self._ended = not chunk
        self._buffer += chunk
        try:
            if self._buffer or not self._reopens:  # A writer may come and go without a sample.
                self._decoder = self._decoder or self._detect_format()
        except ValueError as error:
            raise ValueError(f"{self._name}: {error}") from None
        if self._decoder is not None:
            size = len(self._buffer) - len(self._buffer) % self._decoder.stride
            self._batcher.add(self._decoder.decode(self._buffer[:size]))
            self._buffer = self._buffer[size:]
        if self._ended and self._reopens:
            self._batcher.skip(None)
            self._ended, self._buffer, self._decoder = False, b"", None
            self.start()

    def _detect_format(self) -> SampleDecoder | None:
        problems: list[str] = []
        header = detect_format(self.path, self._buffer, self._ended, self._datatype, problems)
        if header is None:
            return None
        for problem in problems:
            warnings.warn(f"{self._name}: {problem}", stacklevel=1)
        # The header's length is not used: a program that writes to a pipe seldom knows it.
        self._buffer = self._buffer[header.size :]
        self._update_tuning(sample_rate=header.sample_rate, frequency=header.frequency)
        layout = Datatype(header.datatype), header.channels, header.gain
        decoder = SoundDecoder if header.sound else SampleDecoder
        return decoder(*layout, real=self._real, channel=self._channel)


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
        chunk = max(_CHUNK, int((self._sample_rate or 0) * _CHUNK_SECONDS) * self._datatype.size)
        if self._descriptor is None:
            self._write_timeout.retry(self._open, self)
        try:
            while left and not self._write_timeout.grace_expired(self):
                left = left[self._write_chunk(left[:chunk]) :]
        except OSError as error:
            if not is_broken_pipe(error):
                raise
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
