"""Sample formats by SigMF's names, to and from complex64."""

import re
from typing import Any

import numpy as np

from afdm_blocks.checks import Array, whole
from afdm_blocks.dsp.propagation.paths import MAX_RX

_NAME = re.compile(r"([cr])(f(?:32|64)|[iu](?:8|16|32|64)|i24)(?:_?([lb])e)?")
#: UHD writes sc16 and fc32, and SoapySDR CS16.
_OTHER_PREFIXES = {"cs": "ci", "sc": "ci", "fc": "cf", "uc": "cu", "rs": "ri"}


class Datatype:
    """A format such as cf32_le, ci16_be, cu8 or ri16_le. An integer's full scale stands for ±1.

    Without a byte order it is little-endian. Real samples are the real part of complex ones.

    >>> Datatype("cu8").decode(bytes([192, 0]))
    array([0.5-1.j], dtype=complex64)
    >>> Datatype("SC16").name
    'ci16_le'

    Attributes:
        name: As SigMF spells it.
        size: Bytes in a sample.
        code: The type of one component (I or Q), such as "i16".
    """

    def __init__(self, name: Any) -> None:
        text = name.strip().lower() if isinstance(name, str) else ""
        match = _NAME.fullmatch(_OTHER_PREFIXES.get(text[:2], text[:2]) + text[2:])
        if match is None:
            raise ValueError(
                f"{name!r} is not a SigMF datatype: use one like cf32_le, ci16_le, cu8, ri16_le"
            )
        self.real, self.code, order = match[1] == "r", match[2], match[3] or "l"
        self.bits = bits = int(self.code[1:])
        self.name = match[1] + self.code + (f"_{order}e" if bits > 8 else "")
        self.size = bits // (8 if self.real else 4)
        self.big_endian = order == "b" and bits > 8
        held = 32 if bits == 24 else bits
        self._part = np.dtype(f"{'>' if self.big_endian else '<'}{self.code[0]}{held // 8}")
        self._scale = 2.0 ** (held - 1)
        self._zero = self._scale if self.code[0] == "u" else 0.0
        self._exact: type[np.floating[Any]] = np.float64 if held >= 32 else np.float32

    @property
    def writable(self) -> bool:
        return self.code not in ("i24", "i64", "u64")

    def decode(self, data: bytes) -> Array:
        if self.bits == 24:
            wide = np.zeros((len(data) // 3, 4), np.uint8)
            place = slice(0, 3) if self.big_endian else slice(1, 4)
            wide[:, place] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            data = wide.tobytes()
        parts: Array = np.frombuffer(data, self._part)
        if self._part.kind != "f":
            parts = (parts.astype(self._exact) - self._zero) / self._scale
        with np.errstate(over="ignore", invalid="ignore"):
            parts = parts.astype(np.float32, copy=False)
            return parts.astype(np.complex64) if self.real else parts.view(np.complex64)

    def encode(self, samples: Array) -> tuple[bytes, int]:
        """The bytes, and how many samples had to be clipped."""
        kept = slice(None, None, 2 if self.real else 1)
        if self._part.kind == "f":
            parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
            return parts[kept].astype(self._part, copy=False).tobytes(), 0
        parts, clipped = clip(samples, -1.0, 1.0)
        steps = np.minimum(np.rint(parts[kept].astype(self._exact) * self._scale), self._scale - 1)
        return (steps + self._zero).astype(self._part).tobytes(), clipped


class SampleDecoder:
    """Converts interleaved channels to the complex64 samples of one, with a full scale of ±1.

    Args:
        gain: Scale factor for a format whose samples do not fill their words.
        real: Read each I and each Q as a real channel of its own, as in stereo audio.
        antennas: Give so many channels from `channel` on, as (samples, antennas), if over 1.

    Attributes:
        stride: Bytes from one sample of a channel to the next.
    """

    def __init__(
        self,
        datatype: Datatype,
        channels: int,
        gain: float,
        *,
        real: bool,
        channel: int,
        antennas: int = 1,
    ) -> None:
        self.stride = datatype.size * channels
        if real and not datatype.real:
            datatype, channels = Datatype("r" + datatype.name[1:]), 2 * channels
        self.channel = whole("channel", channel, 0, channels - 1)
        if self.channel + whole("antennas", antennas, 1, MAX_RX) > channels:
            hint = "" if datatype.real else ": for stereo sound, add real=1"
            raise ValueError(
                f"antennas={antennas} takes the channels {channel} to {channel + antennas - 1}, "
                f"but the recording has only {channels}{hint}"
            )
        self._chosen = (
            slice(self.channel, self.channel + antennas) if antennas > 1 else self.channel
        )
        self._datatype, self._channels, self._gain = datatype, channels, gain

    def decode(self, data: bytes) -> Array:
        samples = self._datatype.decode(data).reshape(-1, self._channels)[:, self._chosen]
        return samples if self._gain == 1 else samples * self._gain


def clip(samples: Array, low: float, high: float) -> tuple[Array, int]:
    """Interleaved float32 I and Q, clipped to the limits, and the number of clipped samples.

    NaN becomes 0 and counts as clipped.

    >>> clip(np.array([0.5 + 2j, 0.25j]), -1, 1)
    (array([0.5 , 1.  , 0.  , 0.25], dtype=float32), 1)
    """
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    inside = (parts >= low) & (parts <= high)
    if inside.all():
        return parts, 0
    clipped = int(np.count_nonzero(~(inside[0::2] & inside[1::2])))
    return np.nan_to_num(np.clip(parts, low, high)), clipped
