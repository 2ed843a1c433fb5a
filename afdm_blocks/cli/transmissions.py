"""Tells on standard error of each transmission that a receiver follows, as it begins and ends."""

from collections.abc import Mapping
from typing import Any

from afdm_blocks.display import counted, rate
from afdm_blocks.link import Received
from afdm_blocks.link.radio import diagnosis
from afdm_blocks.runtime.user_warnings import show_line

_CONTENTS = {
    "test": "test bits",
    "file": "a file",
    "bytes": "a stream of bytes",
    "datagrams": "a stream of datagrams",
}


class Announcer:
    """Call it with each result so far. Unless `forever`, it is silent until a second stream."""

    def __init__(self, forever: bool) -> None:
        self._forever = forever
        #: The latest line about each recent transmission, by its number.
        self._said: dict[int, str] = {}

    def __call__(self, received: Received) -> Received:
        if not self._forever and len(received.recent) < 2:
            return received
        before, self._said = self._said, {}
        for each in received.recent:
            number = each["number"]
            lines = [_beginning(each)] * (number not in before or not _outcome(each))
            for line in (*lines, *filter(None, [_outcome(each)])):
                if line != before.get(number):
                    show_line(line)
                self._said[number] = line
        return received


def _beginning(report: Mapping[str, Any]) -> str:
    return "transmission {number}: following {}, in version {version}".format(
        _CONTENTS[report["content"]], **report
    )


def _outcome(report: Mapping[str, Any]) -> str | None:
    """What has become of a transmission, or None while it goes on."""
    name, content = f"transmission {report['number']}", report["content"]
    if not report["over"] and report.get("file") not in ("written", "checked"):
        return None
    if report.get("failed"):
        return f"warning: {name} is incomplete: {diagnosis.what_lacks(report)}"
    if content == "test":
        counts = "{bit_errors:,} of {bits:,} bits wrong, {frames_lost:,} frames lost"
        return f"{name}: BER {rate(report['ber'])} ({counts.format(**report)})"
    if content == "file":
        what = f"{counted(report['size'], 'byte')}, SHA-256 checked"
        what += "; not kept" * (report["file"] == "checked")
    elif content == "bytes":
        what = counted(report["bytes_delivered"], "byte")
    else:
        what = f"{counted(report['datagrams'], 'datagram')} ({report['datagrams_lost']:,} lost)"
        if not report["stream_ended"]:
            return f"warning: {name} stopped without its end after {what}, and more may be lost"
    return f"{name}: wrote {report['path']}, {what}" if report["path"] else f"{name}: {what}"
