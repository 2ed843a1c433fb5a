"""The format of a file or pipe that comes without SigMF metadata."""

from dataclasses import replace
from pathlib import Path

from afdm_blocks.frontends.recordings import guessing
from afdm_blocks.frontends.recordings.datatype import Datatype
from afdm_blocks.frontends.recordings.headers import SIGNATURE, Header, read_header
from afdm_blocks.frontends.recordings.names import told_by


def recognize(
    path: Path, start: bytes, ended: bool, datatype: str | None, doubts: list[str]
) -> Header | None:
    """By the header, else `datatype`, else the name, else the bytes. None asks for more bytes.

    Args:
        start: The first bytes.
        ended: There are no more.
        doubts: Gets what the user should be warned of.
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
            doubts.append(f"its header says {stated}, so datatype={datatype} is ignored")
        return replace(header, datatype=stated)
    if datatype := datatype or told_by(path).datatype:
        return Header(datatype)
    if start and path.suffix.lower() in (".wav", ".sdriq"):
        raise ValueError(f"it lacks a {path.suffix} header: for bare samples, add ?datatype=")
    if not ended and len(start) < guessing.MOST and len(guessing.telling(start)) < guessing.ENOUGH:
        return None
    guessed = guessing.guess(start)
    if not guessed.startswith("cf"):
        doubts.append(
            f"nothing tells its format, and it looks like {guessed}: "
            f"add ?datatype={guessed}, or the right one"
        )
    return Header(guessed)


def split_into_real(datatype: Datatype, channels: int) -> tuple[Datatype, int]:
    """The same bytes, with each I and each Q as a channel of its own."""
    return Datatype("r" + datatype.name[1:]), channels * (1 if datatype.real else 2)
