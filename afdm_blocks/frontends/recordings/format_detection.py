"""Detects the sample format of a file or pipe that has no SigMF metadata."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.frontends.datatype import Datatype
from afdm_blocks.frontends.recordings.file_headers import SIGNATURE, FileHeader, read_header
from afdm_blocks.frontends.recordings.file_names import parse_name

#: Non-zero bytes that are enough to guess the format.
_BYTES_TO_GUESS = 2**12
#: If this many bytes are all zero, the format is taken to be cf32.
_MAX_ZERO_BYTES = 2**24


def detect_format(
    path: Path, start: bytes, ended: bool, datatype: str | None, problems: list[str]
) -> FileHeader | None:
    """The format, from the header, else `datatype`, else the name, else the samples' statistics.

    Args:
        start: The first bytes. The result is None if more are needed.
        ended: Whether `start` is the whole file.
        problems: Warnings for the user are appended to it.
    """
    if len(start) < SIGNATURE and not ended:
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
