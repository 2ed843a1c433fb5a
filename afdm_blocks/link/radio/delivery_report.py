"""Error messages that say why a received file or stream is incomplete, and what to try."""

import os
from collections.abc import Mapping
from typing import Any

from afdm_blocks.air.transport.payload_io import STDIO, is_file, is_udp
from afdm_blocks.display import counted

_LISTED_GAPS = 8
_STRONGER = "send it with more --repair, or a lower rate of --code"


def problem(report: Mapping[str, Any], file: str | os.PathLike[str]) -> str | None:
    """Why a run that received bursts has failed, if it has, from the reports of its blocks."""
    state, content = report["file"], report["content"]
    if state == "written":
        return None
    if state == "unheard":
        if content == "file":
            return "the bursts carry a file, not datagrams: name a file as the output, or -"
        return "the bursts carry test bits, not a file: leave out the output file"
    outcome = "nothing was written" if file == STDIO else f"{file} was not written"
    if state == "corrupt":
        return f"{outcome}: every packet passed its CRC, but the whole fails its SHA-256"
    if content != "file":
        return _stream_problem(report, file)
    if report["cut_short"]:
        advice = "The samples stop in the middle of a burst: is the recording truncated?"
    elif report["code"]:
        advice = f"Try --turbo 4, or {_STRONGER}"
    else:
        advice = "Without a code one wrong bit loses a file: send it with afdm tx --code 1/2"
    return f"{outcome}: {_what_is_missing(report)}. {advice}"


def _stream_problem(report: Mapping[str, Any], file: str | os.PathLike[str]) -> str | None:
    """Losses and a missing end are no failure for a UDP output, or for datagrams to stdout."""
    lost = report["bytes_lost"] or report.get("datagrams_lost")
    if lost:
        what = f"the stream lacks {counted(report['bytes_lost'], 'byte')}"
    elif report["packets"]:
        what = "the end of the stream did not come"
    else:
        return f"no packet of the stream passed its CRC: try --turbo 4, or {_STRONGER}"
    if is_file(file):
        return f"{file} was not written: {what}. --output - keeps what arrives"
    if is_udp(file) or report["content"] == "datagrams":
        return None
    return f"{what}: start the receiver first, or {_STRONGER}" if lost else what


def _what_is_missing(report: Mapping[str, Any]) -> str:
    if "size" not in report:
        return "all of it is missing, since no packet passed its CRC"
    if report["code"]:
        needed = counted(report["packets_needed"], "more packet")
        return f"it needs {needed}, and {report['packets_lost']:,} were lost"
    if not (gaps := report["missing"]):
        return "the packet with its SHA-256 is missing"
    listed = ", ".join(f"{first}-{last}" for first, last in gaps[:_LISTED_GAPS])
    more = " and more (--json lists them)" if len(gaps) > _LISTED_GAPS else ""
    return f"{report['bytes_missing']:,} of {report['size']:,} bytes are missing: {listed}{more}"
