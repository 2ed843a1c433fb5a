"""The format of a file or pipe that comes without SigMF metadata."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.frontends.datatype import Datatype
from afdm_blocks.frontends.recordings.file_headers import SIGNATURE, FileHeader, read_header
from afdm_blocks.frontends.recordings.file_names import parse_name


def detect_format(
    path: Path, start: bytes, ended: bool, datatype: str | None, problems: list[str]
) -> FileHeader | None:
    """By the header, else `datatype`, else the name, else the bytes. None asks for more bytes.

    Args:
        start: The first bytes.
        ended: There are no more.
        problems: Gets what the user should be warned of.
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
        raise ValueError(f"it lacks a {path.suffix} header: for bare samples, add ?datatype=")
    if not ended and len(start) < MOST and len(telling(start)) < ENOUGH:
        return None
    guessed = guess_datatype(start)
    if not guessed.startswith("cf"):
        problems.append(
            f"nothing tells its format, and it looks like {guessed}: "
            f"add ?datatype={guessed}, or the right one"
        )
    return FileHeader(guessed)


def split_into_real(datatype: Datatype, channels: int) -> tuple[Datatype, int]:
    """The same bytes, with each I and each Q as a channel of its own."""
    return Datatype("r" + datatype.name[1:]), channels * (1 if datatype.real else 2)


#: Bytes, not counting silence, that are enough to tell.
ENOUGH = 2**12
#: Bytes after which silence is taken for cf32.
MOST = 2**24


def telling(data: bytes) -> Array:
    """The first bytes of `data` that are not silence, in whole words of eight."""
    words = np.frombuffer(data, np.uint64, len(data) // 8)
    return np.asarray(words[words != 0][: 2 * ENOUGH]).view(np.uint8)


def guess_datatype(data: bytes) -> str:
    """cf32_le, cf64_le, ci16_le, ci8 or cu8.

    >>> guess_datatype(np.array([300, -5000, 17, 4000], "<i2").tobytes())
    'ci16_le'
    """
    sample = telling(data)
    if not len(sample):
        return "cf32_le"
    for name, dtype in (("cf32_le", "<f4"), ("cf64_le", "<f8")):
        # Integers read as floats are mostly tiny, huge or NaN.
        sizes = np.abs(sample.view(dtype))
        with np.errstate(invalid="ignore"):
            if np.mean((sizes == 0) | ((sizes > 1e-12) & (sizes < 1e10))) > 0.95:
                return name
    # The right reading is the one that leaves the fewest bits to chance.
    costs = {
        "ci16_le": _bits(sample.view("<i2")) / 2,
        "ci8": _bits(sample.view("i1")),
        "cu8": _bits(sample - 127.5),
    }
    return min(costs, key=costs.__getitem__)


def _bits(values: Array) -> float:
    """The entropy of a normal variable of that power."""
    return float(np.log2(2 * np.pi * np.e * np.mean(np.square(values, dtype=float))) / 2)
