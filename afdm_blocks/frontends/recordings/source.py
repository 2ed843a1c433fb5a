"""Reads samples from a recording."""

import hashlib
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from afdm_blocks.frontends import options
from afdm_blocks.frontends.batcher import Batcher
from afdm_blocks.frontends.datatype import Datatype, SampleDecoder
from afdm_blocks.frontends.recordings.archive import DAMAGE
from afdm_blocks.frontends.recordings.file_names import parse_name
from afdm_blocks.frontends.recordings.loader import open_recording
from afdm_blocks.frontends.recordings.sound import SoundDecoder
from afdm_blocks.kinds import ANTENNA_IQ, IQ
from afdm_blocks.runtime import Frames, Source

_READ_BYTES = 2**20


class RecordingSource(Source):
    """Reads SigMF, WAV, SDRangel's .sdriq, or a raw file such as .cf32, .cs16, .cs8 or .cu8.

    Real samples come out as complex ones without an imaginary part.

    Args:
        path: The format is detected from its extension or its first bytes.
        datatype: SigMF's name for the sample format. It overrides all but a file header.
        sample_rate: In Hz, if the header or the metadata has none. It overrides the file name.
        frequency: The centre frequency in Hz, with the same precedence.
        real: Read I and Q as two channels of real samples, as in stereo audio.
        channel: The channel to read, of a multichannel recording.
        antennas: Read so many channels from that one on, for receive diversity. With several,
            the port's kind is `ANTENNA_IQ`.
        partial: Read what there is of a truncated recording, and ignore its checksum. Read a
            WAV to its end, if samples go on past the length in its header.
        samples: End after this many samples.
        batch: The maximum number of samples in a batch.

    Attributes:
        air: The transmitter's settings at the start, or None if they were not stored.
        sample_rate: In Hz, or None if unknown.
        frequency: In Hz, or None if unknown.
        length: Samples that the source will give.
        files: The files that it reads.

    >>> import numpy as np
    >>> import tempfile
    >>> from afdm_blocks.testing import run_block
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.array([0.5, 0.5j], np.complex64).tofile(f"{folder}/air.cf32")
    ...     run_block(RecordingSource(f"{folder}/air.cf32")).data
    array([0.5+0.j , 0. +0.5j], dtype=complex64)
    """

    outputs = {"iq": IQ}
    antennas = 1

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        datatype: str | None = None,
        sample_rate: float | None = None,
        frequency: float | None = None,
        real: bool = False,
        channel: int = 0,
        antennas: int = 1,
        partial: bool = False,
        samples: int | None = None,
        batch: int = options.BATCH,
    ) -> None:
        self.path = Path(path)
        self.partial = partial
        self._datatype = None if datatype is None else Datatype(datatype).name
        with ExitStack() as stack:
            recording = open_recording(self.path, self._datatype, partial, stack)
        self._layout, self.files = recording.layout, recording.files
        form = self._layout.datatype, self._layout.channels, recording.gain
        self._decoder = SampleDecoder(*form, real=real, channel=channel, antennas=antennas)
        if antennas > 1:
            self.antennas, self.outputs = antennas, {"iq": ANTENNA_IQ}
        elif recording.sound:
            self._decoder = SoundDecoder(*form, real=real, channel=channel)
        self.channel = self._decoder.channel
        hints = parse_name(self.path)
        sample_rate = options.hertz("sample_rate", sample_rate) or hints.sample_rate
        frequency = options.hertz("frequency", frequency) or hints.frequency
        self.sample_rate = self._layout.sample_rate or sample_rate
        self.frequency = self._layout.frequency or frequency
        for problem in recording.problems:
            warnings.warn(f"{self.path}: {problem}", stacklevel=2)
        self.air = self._layout.segments[0].air
        self._batcher = Batcher(batch, samples)
        self.length = self._batcher.limit = min(self._batcher.limit, self._layout.samples)
        self._batcher.tag(sample_rate=self.sample_rate, frequency=self.frequency)
        self._stack = ExitStack()
        self._data: IO[bytes] | None = None
        self._digest: hashlib._Hash | None = None

    def start(self) -> None:
        recording = open_recording(self.path, self._datatype, self.partial, self._stack)
        self._layout, self._data = recording.layout, recording.data
        if self._layout.sha512 and self.length == self._layout.samples:
            self._digest = hashlib.sha512()

    def generate(self) -> Iterator[Frames]:
        batcher, stride = self._batcher, self._decoder.stride
        for segment in self._layout.segments:
            if not batcher.remaining:
                break
            for done in range(0, segment.header_bytes, _READ_BYTES):
                self._read_exactly(min(_READ_BYTES, segment.header_bytes - done))
            batcher.skip(segment.lost)
            batcher.tag(air=segment.air)
            left = min(segment.samples, batcher.remaining)
            while left:
                count = min(left, _READ_BYTES // stride)
                batcher.add(self._decoder.decode(self._read_exactly(count * stride)))
                left -= count
                yield from batcher.take(older_than=float("inf"))
        yield from batcher.take(older_than=0)
        self._verify()

    def close(self) -> None:
        self._stack.close()
        self._data = self._digest = None

    def report(self) -> Mapping[str, Any]:
        tuning = options.known(sample_rate=self.sample_rate, frequency=self.frequency)
        return self._batcher.report() | tuning

    def _read(self, size: int) -> bytes:
        assert self._data is not None, "start() comes first"
        try:
            data = self._data.read(size)
        except DAMAGE as error:
            raise ValueError(f"{self.path}: the archive is damaged: {error}") from None
        if self._digest is not None:
            self._digest.update(data)
        return data

    def _read_exactly(self, size: int) -> bytes:
        if len(data := self._read(size)) < size:
            raise ValueError(f"{self.path}: the recording was truncated while it was being read")
        return data

    def _verify(self) -> None:
        if self._digest is None:
            return
        while self._read(_READ_BYTES):
            pass
        if self._digest.hexdigest() != str(self._layout.sha512).lower():
            raise ValueError(
                f"{self.path}: the samples do not match core:sha512, so the recording is "
                "truncated or altered: add ?partial=1 to its name to accept it"
            )
