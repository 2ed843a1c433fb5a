"""Reads samples from standard input or a FIFO."""

import os
import warnings
from pathlib import Path

from afdm_blocks.checks import whole
from afdm_blocks.frontends import options
from afdm_blocks.frontends.datatype import Datatype, SampleDecoder
from afdm_blocks.frontends.live_source import READ_WAIT, LiveSource
from afdm_blocks.frontends.pipes.fifo import fifo_at
from afdm_blocks.frontends.recordings.file_names import parse_name
from afdm_blocks.frontends.recordings.format_detection import detect_format
from afdm_blocks.runtime import waiting
from afdm_blocks.runtime.stdio import PipeReader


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
        frequency: The centre frequency in Hz, unless a header gives it. It is only reported.
        real: Read I and Q as two channels of real samples, as in stereo audio.
        channel: The channel to read, of a multichannel stream.
        samples: End after this many samples.
        idle: End after this many seconds of silence, once samples have come.
        timeout: Fail if the first sample takes longer, in seconds.
        batch: The maximum number of samples in a batch.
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
    ) -> None:
        super().__init__(samples=samples, idle=idle, timeout=timeout, batch=batch)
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
        self._buffer = b""
        #: None until the format has been detected.
        self._decoder: SampleDecoder | None = None

    def start(self) -> None:
        self._connection = PipeReader(self._fifo)

    def _read(self, pipe: PipeReader) -> None:
        with waiting():
            chunk = pipe.read(READ_WAIT)
        if chunk is None:
            return
        self._ended = not chunk
        self._buffer += chunk
        try:
            self._decoder = self._decoder or self._detect_format()
        except ValueError as error:
            raise ValueError(f"{self._name}: {error}") from None
        if self._decoder is not None:
            size = len(self._buffer) - len(self._buffer) % self._decoder.stride
            self._batcher.add(self._decoder.decode(self._buffer[:size]))
            self._buffer = self._buffer[size:]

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
        return SampleDecoder(*layout, real=self._real, channel=self._channel)
