"""Samples from standard input or a FIFO."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from afdm_blocks.checks import whole
from afdm_blocks.frontends import options
from afdm_blocks.frontends.datatype import Datatype
from afdm_blocks.frontends.live_source import READ_WAIT, LiveSource
from afdm_blocks.frontends.pipes.fifo import fifo_at
from afdm_blocks.frontends.recordings.file_names import parse_name
from afdm_blocks.frontends.recordings.format_detection import detect_format, split_into_real
from afdm_blocks.runtime import waiting
from afdm_blocks.runtime.stdio import PipeReader


class PipeSource(LiveSource):
    """Reads WAV or bare samples as they come, until the writer closes the pipe.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     os.mkfifo(f"{folder}/air")
    ...     PipeSource(f"{folder}/air", datatype="cu8", sample_rate=2.4e6).report()["sample_rate"]
    2400000.0

    Args:
        path: A FIFO, or "-" for standard input.
        datatype: SigMF's name for the sample format. By default a header, the name or else the
            first bytes tell it.
        sample_rate: In Hz, unless a header tells it.
        frequency: Of the carrier in Hz, likewise. It is only reported.
        real: Take I and Q for two channels of real samples, as in stereo sound.
        channel: Of a stream that has several.
        samples: End after so many.
        idle: End after so many seconds of silence, once samples have come.
        timeout: Fail if the first sample takes longer, in seconds.
        batch: Most samples in a batch.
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
        told = parse_name(self.path)
        self._asked = None if datatype is None else Datatype(datatype).name
        self._tuning = options.known(
            sample_rate=options.hertz("sample_rate", sample_rate) or told.sample_rate,
            frequency=options.hertz("frequency", frequency) or told.frequency,
        )
        self._real, self._channel = real, whole("channel", channel, 0, 2**16)
        self._incoming: PipeReader | None = None
        self._held = b""
        #: The datatype, the number of channels and the gain, once the first bytes have told them.
        self._form: tuple[Datatype, int, float] | None = None

    def start(self) -> None:
        self._incoming = PipeReader(self._fifo)

    def close(self) -> None:
        incoming, self._incoming = self._incoming, None
        if incoming is not None:
            incoming.close()

    def report(self) -> Mapping[str, Any]:
        return {**super().report(), **self._tuning}

    def _explain_silence(self) -> str:
        return f"from {self._name}: check the program that writes to it"

    def _read(self) -> None:
        assert self._incoming is not None, "start() comes first"
        with waiting():
            chunk = self._incoming.read(READ_WAIT)
        if chunk is None:
            return
        self._ended = not chunk
        self._held += chunk
        if self._form is None:
            try:
                self._form = self._detect_format()
            except ValueError as error:
                raise ValueError(f"{self._name}: {error}") from None
        if self._form is not None:
            datatype, channels, gain = self._form
            size = len(self._held) - len(self._held) % (datatype.size * channels)
            samples = datatype.decode(self._held[:size])[self._channel :: channels]
            self._held = self._held[size:]
            self._batcher.add(samples if gain == 1 else samples * gain)

    def _detect_format(self) -> tuple[Datatype, int, float] | None:
        problems: list[str] = []
        header = detect_format(self.path, self._held, self._ended, self._asked, problems)
        if header is None:
            return None
        for problem in problems:
            warnings.warn(f"{self._name}: {problem}", stacklevel=1)
        # The header's length is not used: a program that writes to a pipe seldom knows it.
        self._held = self._held[header.size :]
        self._tuning |= options.known(sample_rate=header.sample_rate, frequency=header.frequency)
        self._batcher.tag(sample_rate=self._tuning.get("sample_rate"))
        form = Datatype(header.datatype), header.channels
        datatype, channels = split_into_real(*form) if self._real else form
        whole("channel", self._channel, 0, channels - 1)
        return datatype, channels, header.gain
