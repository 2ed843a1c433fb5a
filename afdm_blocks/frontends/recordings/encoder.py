"""Converts batches of samples to the bytes of a file or a pipe."""

from pathlib import Path

import numpy as np

from afdm_blocks.air.format.pulse import DEFAULT_OVERSAMPLING
from afdm_blocks.checks import Array
from afdm_blocks.frontends import options
from afdm_blocks.frontends.datatype import Datatype
from afdm_blocks.frontends.recordings.file_headers import wav_coding, wav_header
from afdm_blocks.frontends.recordings.file_names import parse_name
from afdm_blocks.frontends.recordings.upconverter import Upconverter
from afdm_blocks.runtime import Frames

_AUDIO_RATE = 48_000.0


class SampleEncoder:
    """Pass each batch through `upconvert` and then `encode`. At the end, encode `flush()`.

    The arguments are those of `RecordingSink`.

    Attributes:
        sample_rate: The output sample rate in Hz, once it is known.
    """

    def __init__(
        self,
        path: Path,
        datatype: str | None,
        sample_rate: float | None,
        carrier: float | None,
        wav: bool,
    ) -> None:
        self.wav = wav
        self.sample_rate = options.hertz("sample_rate", sample_rate)
        self._upconverter = None
        if carrier := options.hertz("carrier", carrier):
            self.sample_rate = self.sample_rate or _AUDIO_RATE
            self._upconverter = Upconverter(carrier, self.sample_rate)
        self.datatype = _choose_datatype(path, datatype, real=carrier is not None, wav=wav)
        self._clipped = 0
        self._begun = False

    def check(self, sample_rate: float, oversampling: int) -> None:
        if self._upconverter is not None:
            self._upconverter.check(sample_rate, oversampling)

    def upconvert(self, frames: Frames) -> Frames:
        """The batch at passband, if there is a carrier."""
        if self._upconverter is None or not len(frames):
            return frames
        if (rate := frames.tags.get("sample_rate")) is None:
            raise ValueError("carrier= needs samples with the tag sample_rate")
        self.check(rate, (frames.tags.get("air") or {}).get("oversampling", DEFAULT_OVERSAMPLING))
        return self._numbered(self._upconverter.add(frames.data, rate))

    def flush(self) -> Frames:
        return self._numbered(
            np.empty(0) if self._upconverter is None else self._upconverter.flush()
        )

    def encode(self, frames: Frames) -> bytes:
        """The batch as bytes. For WAV, the first starts with a header of unknown length."""
        data, clipped = self.datatype.encode(frames.data)
        if not self._begun:
            rate = options.hertz("the tag sample_rate", frames.tags.get("sample_rate"))
            self.sample_rate = rate or self.sample_rate
            data = self.header(None) + data
        self._begun = True
        self._clipped += clipped
        return data

    def header(self, samples: int | None) -> bytes:
        if not self.wav:
            return b""
        if self.sample_rate is None:
            raise ValueError("WAV needs a sample rate, and the samples have none: add ?rate=HZ")
        length = None if samples is None else samples * self.datatype.size
        return wav_header(self.datatype, self.sample_rate, length)

    def report(self) -> dict[str, float]:
        report: dict[str, float] = {"clipped": self._clipped}
        if self._upconverter is not None:
            report |= {
                "sample_rate": self._upconverter.rate,
                "frequency": self._upconverter.carrier,
            }
        return report

    def _numbered(self, samples: Array) -> Frames:
        index = 0 if self._upconverter is None else self._upconverter.given - len(samples)
        return Frames(index, samples.astype(np.complex64), {"sample_rate": self.sample_rate})


def _choose_datatype(path: Path, asked: str | None, *, real: bool, wav: bool) -> Datatype:
    implied = parse_name(path).datatype
    datatype = Datatype(asked or implied or ("r" if real else "c") + ("i16" if wav else "f32"))
    if implied not in (None, datatype.name):
        raise ValueError(f"{path} holds {implied}: use SigMF or .iq for {asked}")
    if datatype.real and not real:
        raise ValueError(
            f"the datatype {datatype.name} is real-valued: add carrier=HZ for a passband signal, "
            "or use a complex one like cf32_le"
        )
    if real and not datatype.real:
        raise ValueError(
            f"carrier= makes real samples, but {datatype.name} is complex: write .wav, "
            "or use a datatype like ri16_le"
        )
    if not datatype.writable:
        raise ValueError(f"{datatype.name} can only be read: use 16 or 32 bits")
    if wav:
        wav_coding(datatype)
    return datatype
