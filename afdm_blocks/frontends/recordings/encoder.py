"""The base class of the sinks that write bytes, to a file or a pipe, and its upconverter."""

import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from afdm_blocks.air.format.pulse import DEFAULT_OVERSAMPLING, ROLL_OFF
from afdm_blocks.checks import Array
from afdm_blocks.dsp.propagation.stream.interpolation import kaiser_sinc
from afdm_blocks.frontends import options
from afdm_blocks.frontends.datatype import Datatype
from afdm_blocks.frontends.recordings.file_formats import wav_coding, wav_header
from afdm_blocks.frontends.recordings.file_names import parse_name
from afdm_blocks.kinds import IQ
from afdm_blocks.runtime import Block, Frames

_AUDIO_RATE = 48_000.0

#: The polyphase interpolator's taps on each side, and its number of phases.
_HALF_TAPS, _PHASES = 12, 4096
#: Output samples computed at a time.
_CHUNK = 2**14


class EncodingSink(Block):
    """Upconverts each batch if there is a carrier, encodes it, and passes the bytes to `_write`.

    The arguments are those of `RecordingSink`.
    """

    inputs = {"iq": IQ}

    def __init__(
        self,
        path: Path,
        datatype: str | None,
        sample_rate: float | None,
        carrier: float | None,
        wav: bool,
    ) -> None:
        self._wav = wav
        #: The output sample rate in Hz, once it is known.
        self._sample_rate = options.hertz("sample_rate", sample_rate)
        self._upconverter = None
        if carrier := options.hertz("carrier", carrier):
            self._sample_rate = self._sample_rate or _AUDIO_RATE
            self._upconverter = Upconverter(carrier, self._sample_rate)
        self._datatype = _choose_datatype(path, datatype, real=carrier is not None, wav=wav)
        self._clipped = 0
        self._begun = False

    def check(self, sample_rate: float, oversampling: float, rolloff: float = ROLL_OFF) -> None:
        """Raise ValueError now if such a signal is too wide for the carrier frequency."""
        if self._upconverter is not None:
            self._upconverter.check(sample_rate, oversampling, rolloff)

    def process(self, frames: Frames) -> None:
        if self._upconverter is not None and len(frames):
            if (rate := frames.tags.get("sample_rate")) is None:
                raise ValueError("carrier= needs samples with the tag sample_rate")
            air = frames.tags.get("air") or {}
            period = air.get("samples_per_symbol", air.get("oversampling", DEFAULT_OVERSAMPLING))
            self._upconverter.check(rate, period, air.get("rolloff", ROLL_OFF))
            frames = self._upconverter.add(frames.data, rate)
        self._encode(frames)

    def flush(self) -> None:
        if self._upconverter is not None:
            self._encode(self._upconverter.flush())

    def report(self) -> Mapping[str, Any]:
        report: dict[str, float] = {"clipped": self._clipped}
        if self._upconverter is not None:
            report.update(sample_rate=self._upconverter.rate, frequency=self._upconverter.carrier)
        return report

    def _write(self, frames: Frames, data: bytes) -> None:
        """Write `data`, the encoded `frames`. WAV begins with a header of unknown length."""
        raise NotImplementedError

    def _encode(self, frames: Frames) -> None:
        if not len(frames):
            return
        data, clipped = self._datatype.encode(frames.data)
        if not self._begun:
            rate = options.hertz("the tag sample_rate", frames.tags.get("sample_rate"))
            self._sample_rate = rate or self._sample_rate
            if self._wav:
                data = self._wav_header(None) + data
        self._begun = True
        self._clipped += clipped
        self._write(frames, data)

    def _wav_header(self, samples: int | None) -> bytes:
        if self._sample_rate is None:
            raise ValueError("WAV needs a sample rate, and the samples have none: add ?rate=HZ")
        length = None if samples is None else samples * self._datatype.size
        return wav_header(self._datatype, self._sample_rate, length)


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


class Upconverter:
    """Resamples to `rate` and mixes up to `carrier`. The input may fill 3/4 of its sample rate.

    >>> passband = Upconverter(carrier=12e3, rate=48e3)
    >>> passband.add(np.ones(100, np.complex64), 16e3).data[100:104].real.round(2) + 0
    array([ 1.,  0., -1.,  0.], dtype=float32)
    """

    def __init__(self, carrier: float, rate: float) -> None:
        if not carrier < rate / 2:
            raise ValueError(
                f"a carrier of {carrier:g} Hz needs more than {2 * carrier:g} samples a second: "
                "lower it, or raise rate="
            )
        self.carrier, self.rate = carrier, rate
        self._input_rate: float | None = None
        self._held = np.zeros(2 * _HALF_TAPS, np.complex64)
        self._consumed = self._produced = 0

    def check(self, sample_rate: float, oversampling: float, rolloff: float) -> None:
        """Refuse a signal that would reach 0 Hz or the Nyquist frequency, and so alias."""
        width = (1 + rolloff) * sample_rate / oversampling
        room = 2 * min(self.carrier, self.rate / 2 - self.carrier)
        if width > room:
            raise ValueError(
                f"the signal is {width:,.0f} Hz wide, and {room:,.0f} Hz fit around a carrier of "
                f"{self.carrier:g} Hz at {self.rate:g} samples a second: with 256 subcarriers, "
                f"try --spacing {room / 512:.6g}"
            )

    def add(self, samples: Array, sample_rate: float) -> Frames:
        """Take more input, and give the output samples that can now be computed."""
        if self._input_rate not in (None, sample_rate):
            raise ValueError("the sample rate changed, but a passband signal has only one")
        self._input_rate, step = sample_rate, sample_rate / self.rate
        held = np.concatenate([self._held, samples])
        first = self._consumed - len(self._held)
        self._consumed += len(samples)
        self._held = held[-2 * _HALF_TAPS - 2 :]
        windows = np.lib.stride_tricks.sliding_window_view(held, 2 * _HALF_TAPS)
        end = max(math.ceil((self._consumed - _HALF_TAPS - 1) / step), self._produced)
        out = np.empty(end - self._produced, np.complex64)
        for begin in range(0, len(out), _CHUNK):
            numbers = self._produced + np.arange(begin, min(begin + _CHUNK, len(out)))
            latest, row = np.divmod(np.rint(numbers * step * _PHASES).astype(np.int64), _PHASES)
            base = np.einsum(
                "ij,ij->i", windows[latest + 1 - _HALF_TAPS - first], _polyphase_taps()[row]
            )
            turns = numbers * (self.carrier / self.rate) % 1
            out[begin : begin + _CHUNK] = (base * np.exp(2j * np.pi * turns)).real
        self._produced = end
        return Frames(end - len(out), out, {"sample_rate": self.rate})

    def flush(self) -> Frames:
        """The output for the samples that are still in the interpolator's delay line."""
        if self._input_rate is None:
            return Frames(0, np.empty(0, np.complex64))
        return self.add(np.zeros(2 * _HALF_TAPS + 1, np.complex64), self._input_rate)


@cache
def _polyphase_taps() -> Array:
    """Kaiser-windowed sinc taps, oldest sample first. Row s is for a fraction s/_PHASES."""
    return kaiser_sinc(np.arange(_PHASES) / _PHASES, _HALF_TAPS, 9)
