"""The report to the user on the file or the stream that a receiver was to deliver."""

import os
from collections.abc import Mapping
from typing import Any

from afdm_blocks.air.transport.payload_io import STANDARD, is_file, is_udp
from afdm_blocks.display import counted

__all__ = ["is_file", "problem", "rows"]

_LISTED_GAPS = 8
_STRONGER = "send it with more --repair, or a lower rate of --code"


def problem(figures: Mapping[str, Any], file: str | os.PathLike[str]) -> str | None:
    """Why a run that received bursts has failed, if it has, from the reports of its blocks."""
    state, content = figures["file"], figures["content"]
    if state == "written":
        return None
    if state == "unheard":
        if content == "file":
            return "the bursts carry a file, not datagrams: name a file as the output, or -"
        return "the bursts carry test bits, not a file: leave out the output file"
    lead = "nothing was written" if file == STANDARD else f"{file} was not written"
    if state == "corrupt":
        return f"{lead}: every packet passed its CRC, but the whole fails its SHA-256"
    if content != "file":
        return _of_a_stream(figures, file)
    if figures["cut_short"]:
        advice = "The samples stop in the middle of a burst: is the recording truncated?"
    elif figures["code"]:
        advice = f"Try --turbo 4, or {_STRONGER}"
    else:
        advice = "Without a code one wrong bit loses a file: send it with afdm tx --code 1/2"
    return f"{lead}: {_what_is_missing(figures)}. {advice}"


def rows(received: Any, file: str | os.PathLike[str] | None) -> dict[str, str]:
    """The lines of a summary that tell of the payload of a `Received`."""
    found = {"Code": f"LDPC at rate {received.code}"} if received.code else {}
    if received.datagrams is not None:
        found["Datagrams"] = f"{received.datagrams:,} ({received.datagrams_lost:,} lost)"
    if received.bytes_delivered is not None:
        found["Bytes"] = f"{received.bytes_delivered:,} ({received.bytes_lost:,} lost)"
    elif received.file == "written":
        name = "standard output" if file == STANDARD else file
        found["File"] = f"{name}, {received.size:,} bytes, SHA-256 checked"
    return found


def _of_a_stream(figures: Mapping[str, Any], file: str | os.PathLike[str]) -> str | None:
    """Datagrams may get lost, and a stream be left at any time, unless a file is to hold it all."""
    lost = figures["bytes_lost"] or figures.get("datagrams_lost")
    if lost:
        what = f"the stream lacks {counted(figures['bytes_lost'], 'byte')}"
    elif figures["packets"]:
        what = "the end of the stream did not come"
    else:
        return f"no packet of the stream passed its CRC: try --turbo 4, or {_STRONGER}"
    if is_file(file):
        return f"{file} was not written: {what}. --output - keeps what arrives"
    if is_udp(file) or figures["content"] == "datagrams":
        return None
    return f"{what}: start the receiver first, or {_STRONGER}" if lost else what


def _what_is_missing(figures: Mapping[str, Any]) -> str:
    if "size" not in figures:
        return "all of it is missing, since no packet passed its CRC"
    if figures["code"]:
        needed = counted(figures["packets_needed"], "more packet")
        return f"it needs {needed}, and {figures['packets_lost']:,} were lost"
    if not (gaps := figures["missing"]):
        return "the packet with its SHA-256 is missing"
    listed = ", ".join(f"{first}-{last}" for first, last in gaps[:_LISTED_GAPS])
    more = " and more (--json lists them)" if len(gaps) > _LISTED_GAPS else ""
    return f"{figures['bytes_missing']:,} of {figures['size']:,} bytes are missing: {listed}{more}"
