"""Samples from a recording."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from afdm_blocks.checks import whole
from afdm_blocks.frontends import options
from afdm_blocks.frontends.gatherer import Gatherer
from afdm_blocks.frontends.recordings.archive import DAMAGE
from afdm_blocks.frontends.recordings.files import Files
from afdm_blocks.frontends.recordings.reading import open_recording
from afdm_blocks.kinds import IQ
from afdm_blocks.runtime import Frames, Source

_READ_BYTES = 2**20


class RecordingSource(Source):
    """Reads a SigMF pair or archive, or a raw .cf32, .cs16, .cs8 or .cu8 file.

    Args:
        path: Its extension picks the format.
        sample_rate: In Hz, for a recording that does not tell its own.
        channel: Of a recording that has several.
        partial: Read what there is of a truncated recording, and ignore its checksum.
        samples: End after so many.
        batch: Most samples in a batch.

    Attributes:
        air: The transmitter's settings at the start, or None if they were not stored.
        sample_rate: In Hz, or None if unknown.
        length: Samples that the source will give.
        files: Those that it reads.
    """

    outputs = {"iq": IQ}

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        sample_rate: float | None = None,
        channel: int = 0,
        partial: bool = False,
        samples: int | None = None,
        batch: int = options.BATCH,
    ) -> None:
        self.path = Path(path)
        self.partial = partial
        with ExitStack() as stack:
            self._contents, data = open_recording(self.path, partial, stack)
        meta = Files.named(self.path).meta
        self.files = [self.path] if meta is None else [Path(data.name), *[meta] * meta.exists()]
        self.channel = whole("channel", channel, 0, self._contents.channels - 1)
        sample_rate = options.hertz("sample_rate", sample_rate)
        self.sample_rate = self._contents.sample_rate or sample_rate
        self.air = self._contents.segments[0].air
        self.length = min(options.sample_limit(samples), self._contents.samples)
        self._gatherer = Gatherer(options.batch_size(batch), self.length)
        self._gatherer.tag(sample_rate=self.sample_rate)
        self._stack = ExitStack()
        self._data: IO[bytes] | None = None
        self._digest: hashlib._Hash | None = None

    def start(self) -> None:
        self._contents, self._data = open_recording(self.path, self.partial, self._stack)
        if self._contents.sha512 and self.length == self._contents.samples:
            self._digest = hashlib.sha512()

    def generate(self) -> Iterator[Frames]:
        contents, gatherer = self._contents, self._gatherer
        for segment in contents.segments:
            if not gatherer.wanted:
                break
            for done in range(0, segment.header_bytes, _READ_BYTES):
                self._read_exactly(min(_READ_BYTES, segment.header_bytes - done))
            if segment.lost is None:
                gatherer.interrupt()
            gatherer.skip(segment.lost or 0)
            gatherer.tag(air=segment.air)
            left = min(segment.samples, gatherer.wanted)
            while left:
                count = min(left, _READ_BYTES // contents.stride)
                samples = contents.datatype.decode(self._read_exactly(count * contents.stride))
                gatherer.add(samples[self.channel :: contents.channels])
                left -= count
                yield from gatherer.take(older_than=float("inf"))
        yield from gatherer.take(older_than=0)
        self._verify()

    def close(self) -> None:
        self._stack.close()
        self._data = self._digest = None

    def report(self) -> Mapping[str, Any]:
        return self._gatherer.report()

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
        if self._digest.hexdigest() != str(self._contents.sha512).lower():
            raise ValueError(
                f"{self.path}: the samples do not match core:sha512, so the recording is "
                "truncated or altered: add ?partial=1 to its name to accept it"
            )
