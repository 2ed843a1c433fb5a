"""Formats without SigMF metadata: reading and writing their headers, and detecting them."""

import re
import struct
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.frontends.datatype import Datatype
from afdm_blocks.frontends.recordings.file_names import parse_name

#: The samples must begin within this many bytes.
MAX_HEADER = 2**24
#: Bytes needed to recognize a header.
_MAGIC_BYTES = 32

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_CODES = {
    (_PCM, 1): "u8",
    (_PCM, 2): "i16",
    (_PCM, 3): "i24",
    (_PCM, 4): "i32",
    (_FLOAT, 4): "f32",
    (_FLOAT, 8): "f64",
}
#: How compressed sound files begin.
_COMPRESSED = {
    "FLAC": rb"fLaC[\0\x80]\0\0\x22",
    "Ogg": rb"OggS\0\x02",
    "MP3": rb"ID3[\x02-\x04]\0",
    "MP4": rb"\0\0\0.ftyp",
}
#: How the tags begin that some programs append to a WAV, outside its chunks.
_TAGS = rb"\0?(ID3|TAG|APETAGEX)"
#: A WAV at a higher rate, in Hz, is not from a sound card.
_MAX_SOUND_RATE = 384_000
_UNKNOWN_SIZE = 2**32 - 1
#: A writer that cannot know the length states 0, or about this or more.
_PLACEHOLDER = 2**31 - 2**16
#: Non-zero bytes that are enough to guess the format.
_BYTES_TO_GUESS = 2**12
#: If this many bytes are all zero, the format is taken to be cf32.
_MAX_ZERO_BYTES = 2**24


@dataclass(frozen=True)
class FileHeader:
    """The format of a file's samples. A raw file has a header of size 0.

    Attributes:
        size: The length of the header in bytes.
        length: Bytes of samples, or None if they run to the end.
        gain: The factor that brings full scale to ±1.
        sound: Whether it is a WAV at a sound card's rate.
    """

    datatype: str
    channels: int = 1
    sample_rate: float | None = None
    frequency: float | None = None
    size: int = 0
    length: int | None = None
    gain: float = 1.0
    sound: bool = False


def read_header(start: bytes) -> FileHeader | None:
    """The header that `start` begins with, if any. EOFError if more bytes are needed."""
    if start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:12] == b"WAVE":
        try:
            return _read_wav(start)
        except struct.error:
            if len(start) < MAX_HEADER:
                raise EOFError from None
            raise ValueError(f"no samples begin in its first {MAX_HEADER >> 20} MiB") from None
    for name, magic in _COMPRESSED.items():
        if re.match(magic, start, re.DOTALL):
            raise ValueError(
                f"it is compressed sound ({name}): convert it to WAV, as sox IN OUT.wav or "
                "ffmpeg -i IN OUT.wav does"
            )
    if len(start) >= _MAGIC_BYTES:
        rate, frequency, _, bits, _, crc = struct.unpack_from("<IQQIII", start)
        if crc == zlib.crc32(start[:28]) and bits in (16, 24):
            datatype, gain = ("ci16_le", 1) if bits == 16 else ("ci32_le", 256)
            return FileHeader(datatype, 1, rate or None, frequency or None, _MAGIC_BYTES, gain=gain)
    return None


def _read_wav(start: bytes) -> FileHeader:
    place, form, frequency, long_length = 12, None, None, None
    while True:
        kind, size = struct.unpack_from("<4sI", start, place)
        place += 8
        if kind == b"data":
            break
        if kind == b"fmt ":
            form = _read_wav_format(start, place)
        elif kind == b"ds64":
            (long_length,) = struct.unpack_from("<Q", start, place + 8)
        elif kind == b"auxi" and size >= 36:
            # Radio programs put two dates and the frequency here, but some put XML.
            year, frequency = struct.unpack_from("<H30xI", start, place)
            frequency = frequency if 1970 <= year < 3000 else None
        place += size + size % 2
    if form is None:
        raise ValueError("its WAV header is damaged: it has no format before the samples")
    length = size if size < _PLACEHOLDER else long_length
    code, channels, rate = form
    datatype, channels = (f"r{code}", channels) if channels % 2 else (f"c{code}", channels // 2)
    header = FileHeader(datatype, channels, rate or None, frequency or None, place, length or None)
    return replace(header, sound=rate <= _MAX_SOUND_RATE)


def is_wav_trailer(start: bytes, size: int) -> bool:
    """Whether the `size` bytes after a WAV's samples, which begin with `start`, are metadata."""
    # Samples of an odd length are followed by a padding byte, which some writers leave out.
    chunk = re.match(rb"\0?[ -~]{4}(.{4})", start, re.DOTALL)
    fits = chunk is not None and int.from_bytes(chunk[1], "little") <= size
    return fits or size < 8 or bool(re.match(_TAGS, start))


def _read_wav_format(start: bytes, place: int) -> tuple[str, int, int]:
    coding, channels, rate, _, frame_bytes, bits = struct.unpack_from("<HHIIHH", start, place)
    if coding == _EXTENSIBLE:
        (coding,) = struct.unpack_from("<H", start, place + 24)
    width = (bits + 7) // 8
    code = _CODES.get((coding, width))
    if code is None or not channels:
        raise ValueError(
            f"it is a WAV file with coding {coding}, {bits} bits and {channels} channels: "
            "convert it to plain integers or floats, as sox IN -e signed -b 16 OUT.wav does"
        )
    if frame_bytes > channels * width:
        # Programs disagree on which end of the word holds the bits.
        raise ValueError(
            f"it is a WAV file with {bits} bits in words of {frame_bytes // channels} bytes: "
            "record whole words instead, as arecord -f S32_LE does"
        )
    return code, channels, rate


def wav_coding(datatype: Datatype) -> int:
    """WAV's format tag for `datatype`, or ValueError if it has none."""
    for (coding, _), code in _CODES.items():
        if code == datatype.code and not datatype.big_endian:
            return coding
    raise ValueError(f"WAV cannot hold {datatype.name}: use u8, i16_le, i32_le, f32_le or f64_le")


def wav_header(datatype: Datatype, sample_rate: float, length: int | None) -> bytes:
    """A header for `length` bytes of samples. None or over 4 GiB is written as unknown."""
    rate, coding = round(sample_rate), wav_coding(datatype)
    if not 0 < rate <= _UNKNOWN_SIZE:
        raise ValueError(f"WAV cannot hold a rate of {sample_rate:g} Hz: use SigMF")
    channels, speed = 1 if datatype.real else 2, min(rate * datatype.size, _UNKNOWN_SIZE)
    form = struct.pack("<HHIIHH", coding, channels, rate, speed, datatype.size, datatype.bits)
    form += bytes(0 if coding == _PCM else 2)
    length = _UNKNOWN_SIZE if length is None else min(length, _UNKNOWN_SIZE)
    body = struct.pack("<8sI", b"WAVEfmt ", len(form)) + form + struct.pack("<4sI", b"data", length)
    return struct.pack("<4sI", b"RIFF", min(len(body) + length, _UNKNOWN_SIZE)) + body


def detect_format(
    path: Path, start: bytes, ended: bool, datatype: str | None, problems: list[str]
) -> FileHeader | None:
    """The format, from the header, else `datatype`, else the name, else the samples' statistics.

    Args:
        start: The first bytes. The result is None if more are needed.
        ended: Whether `start` is the whole file.
        problems: Warnings for the user are appended to it.
    """
    if len(start) < _MAGIC_BYTES and not ended:
        return None
    try:
        header = read_header(start)
    except EOFError:
        if ended:
            raise ValueError("it is truncated within its WAV header") from None
        return None
    if header is not None:
        stated = Datatype(header.datatype).name
        if datatype not in (None, stated):
            problems.append(f"its header says {stated}, so datatype={datatype} is ignored")
        return replace(header, datatype=stated)
    if datatype := datatype or parse_name(path).datatype:
        return FileHeader(datatype)
    if start and path.suffix.lower() in (".wav", ".sdriq"):
        raise ValueError(f"it lacks a {path.suffix} header: for raw samples, add ?datatype=")
    if not ended and len(start) < _MAX_ZERO_BYTES and len(_nonzero(start)) < _BYTES_TO_GUESS:
        return None
    guessed = guess_datatype(start)
    if not guessed.startswith("cf"):
        problems.append(
            f"its format is not stated, and it looks like {guessed}: "
            f"add ?datatype={guessed}, or the right one"
        )
    return FileHeader(guessed)


def _nonzero(data: bytes) -> Array:
    """The bytes of the first 8-byte words of `data` that are not zero."""
    words = np.frombuffer(data, np.uint64, len(data) // 8)
    return np.asarray(words[words != 0][: 2 * _BYTES_TO_GUESS]).view(np.uint8)


def guess_datatype(data: bytes) -> str:
    """The likeliest format of raw samples: cf32_le, cf64_le, ci16_le, ci8 or cu8.

    >>> guess_datatype(np.array([300, -5000, 17, 4000], "<i2").tobytes())
    'ci16_le'
    """
    sample = _nonzero(data)
    if not len(sample):
        return "cf32_le"
    for name, dtype in (("cf32_le", "<f4"), ("cf64_le", "<f8")):
        # Integers read as floats are mostly tiny, huge or NaN.
        sizes = np.abs(sample.view(dtype))
        with np.errstate(invalid="ignore"):
            if np.mean((sizes == 0) | ((sizes > 1e-12) & (sizes < 1e10))) > 0.95:
                return name
    # Choose the integer format with the lowest entropy per byte.
    costs = {
        "ci16_le": _entropy(sample.view("<i2")) / 2,
        "ci8": _entropy(sample.view("i1")),
        "cu8": _entropy(sample - 127.5),
    }
    return min(costs, key=costs.__getitem__)


def _entropy(values: Array) -> float:
    """The differential entropy, in bits, of a Gaussian variable with the power of `values`."""
    return float(np.log2(2 * np.pi * np.e * np.mean(np.square(values, dtype=float))) / 2)
