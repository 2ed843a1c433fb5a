"""The sink that follows one transmission after another."""

from collections import Counter, defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from afdm_blocks import air
from afdm_blocks.air.format.header import STREAMS
from afdm_blocks.air.transport.payload_io import NoOutput, PayloadOutput
from afdm_blocks.blocks.air.burst_ber_sink import BurstBerSink
from afdm_blocks.blocks.air.burst_grouping import BurstCounter, burst_start, stamped_header
from afdm_blocks.blocks.air.file_sink import FileSink, payload_id
from afdm_blocks.dsp.codes.erasure import rebuild
from afdm_blocks.kinds import BITS
from afdm_blocks.runtime import Frames

#: Transmissions that are reported one by one, and whose streams can be taken up again.
_RECENT = 100
#: The gaps of a file that are listed there.
_GAPS = 16
#: The counts that are summed over transmissions.
_COUNTS = (
    *("packets", "packets_lost", "frames", "frames_lost", "bits", "bit_errors"),
    *("bytes_delivered", "bytes_lost", "datagrams", "datagrams_lost"),
)


@dataclass(eq=False)
class _Transmission:
    """A transmission and its own sink. It is `over` after its last burst, or once it is left."""

    number: int
    header: air.Header
    sink: BurstCounter
    output: PayloadOutput
    over: bool = False
    path: str | None = None

    def report(self) -> dict[str, Any]:
        report = dict(self.sink.report())
        if report.get("file") == "written" and isinstance(self.output, NoOutput):
            report["file"] = "checked"
        if self.header.content != "test":
            may_lose = self.header.content == "datagrams" and not self.output.is_stored
            report["failed"] = not (report["file"] in ("written", "checked") or may_lose)
        own = {"number": self.number, "over": self.over, "path": self.path}
        return report | own | {"content": self.header.content, "version": self.header.version}


class _Totals:
    """The sums of the counts in the reports of transmissions."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._waveforms: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def add(self, report: Mapping[str, Any], times: int = 1) -> None:
        self._counts.update({name: times * report[name] for name in _COUNTS if name in report})
        has_failed = report["over"] and report.get("failed", False)
        self._counts["transmissions_failed"] += times * has_failed
        self._counts["files_written"] += times * (report["path"] is not None)
        for name, each in report.get("waveforms", {}).items():
            self._waveforms[name].update({k: times * v for k, v in each.items() if k != "ber"})

    def including(self, latest: Mapping[str, Any]) -> dict[str, Any]:
        """The totals with one more report, and their error rates."""
        self.add(latest)
        totals: dict[str, Any] = dict(self._counts)
        totals["waveforms"] = {name: _with_ber(each) for name, each in self._waveforms.items()}
        heard = sum(self._waveforms.values(), Counter[str]())
        self.add(latest, -1)
        if heard["bits"]:
            totals["ber_heard"] = heard["bit_errors"] / heard["bits"]
        return _with_ber(totals)


def _with_ber(counts: Mapping[str, Any]) -> dict[str, Any]:
    bits = counts.get("bits")
    return {**counts, "ber": counts["bit_errors"] / bits} if bits else dict(counts)


class Follower(BurstCounter):
    """Gives each transmission a `FileSink` or a `BurstBerSink` of its own.

    It reports as the latest of those does, but with the counts summed over all. It adds the numbers
    of `transmissions`, `transmissions_failed` and `files_written`. `recent` has the reports of the
    latest hundred, each with its `number`, `content` and `version`, whether it is `over`, the
    `path` that was written, and for a payload whether it has `failed` so far.

    A file that is sent again fills the gaps of an incomplete one, and is otherwise a new file.
    A stream that another transmission has interrupted is taken up where it was.

    Args:
        output: It is used for each transmission in turn. A file that it cannot take is checked.
        forever: Follow every transmission. Otherwise it keeps to the first that the output takes,
            except that datagrams whose stream has not ended give way to a new stream of datagrams,
            as when the transmitter is restarted.

    >>> Follower(NoOutput()).report()["transmissions"]
    0
    """

    inputs = {"bits": BITS}

    def __init__(self, output: PayloadOutput, forever: bool = False) -> None:
        super().__init__()
        self._output, self._forever = output, forever
        self._current: _Transmission | None = None
        #: The transmissions that were left, with their last reports.
        self._earlier: deque[tuple[_Transmission, dict[str, Any]]] = deque(maxlen=_RECENT - 1)
        self._totals = _Totals()
        self._count = self._ignored = 0
        self._is_taken = False
        self._ignored_content: str | None = None

    def prepare(self) -> None:
        rebuild([0], np.zeros((1, 2), np.uint8), [1])  # Loads the erasure code's kernels.

    def process(self, frames: Frames) -> None:
        header, start = stamped_header(frames), burst_start(frames)
        if frames.index == start:
            self._is_taken = self._takes(header)
            if self._is_taken:
                self._turn_to(header)
            else:
                self._ignored, self._ignored_content = self._ignored + 1, header.content
        if not (self._is_taken and (current := self._current)):
            return
        current.sink.process(frames)
        if frames.stop >= start + header.data_frames:
            current.over = self._missed.complete
            if current.over and self._forever and header.content in STREAMS:
                current.sink.flush()  # What waits behind a gap is not to wait for the next one.
        current.path = current.output.written

    def flush(self) -> None:
        if self._current:
            self._current.sink.stopping = self.stopping and not self._over
            self._finish(self._current)

    def close(self) -> None:
        if self._current:
            self._current.sink.close()

    def report(self) -> Mapping[str, Any]:
        common = {"transmissions": self._count, "bursts_ignored": self._ignored}
        if self._current is None:
            nothing = {"packets": 0, "packets_lost": 0, "file": "unheard", "code": None}
            return nothing | common | {"content": self._ignored_content}
        latest = self._current.report()
        recent = [*(report for _, report in self._earlier), _brief(latest)]
        return latest | self._totals.including(latest) | common | {"recent": recent}

    def _is_kept(self, header: air.Header) -> bool:
        return header.content in STREAMS or (header.content == "file" and self._output.takes_files)

    def _takes(self, header: air.Header) -> bool:
        content, current = header.content, self._current
        if self._forever:
            return content in ("test", "file", *STREAMS)
        if current is None:
            return self._is_kept(header)
        if payload_id(header) == payload_id(current.header):
            return True
        if self._output.is_stored or not content == current.header.content == "datagrams":
            return False
        return not current.report()["stream_ended"] or self._interrupted(header) is not None

    def _turn_to(self, header: air.Header) -> None:
        """Make the transmission of that burst the current one."""
        begins, current = self._missed.arrive(header), self._current
        if current and payload_id(header) == payload_id(current.header):
            may_repeat = begins and self._forever and header.content not in STREAMS
            if not may_repeat or current.report().get("file") == "incomplete":
                return
        if resumed := self._interrupted(header):
            self._earlier.remove(resumed)
            self._totals.add(resumed[0].report(), -1)
        if current:
            self._finish(current)
            current.sink.close()
            self._totals.add(current.report())
            self._earlier.append((current, _brief(current.report())))
        self._current = resumed[0] if resumed else self._begin(header)

    def _interrupted(self, header: air.Header) -> tuple[_Transmission, dict[str, Any]] | None:
        """The stream that this burst goes on with, unless its part of a file has been discarded."""
        if header.content not in STREAMS or self._output.is_stored:
            return None
        same = (each for each in self._earlier if payload_id(each[0].header) == payload_id(header))
        return next(same, None)

    def _begin(self, header: air.Header) -> _Transmission:
        output = self._output if self._is_kept(header) else NoOutput()
        sink = BurstBerSink() if header.content == "test" else FileSink(output)
        self._count += 1
        return _Transmission(self._count, header, sink, output)

    def _finish(self, transmission: _Transmission) -> None:
        transmission.sink.flush()
        transmission.over, transmission.path = True, transmission.output.written


def _brief(report: Mapping[str, Any]) -> dict[str, Any]:
    brief = {name: value for name, value in report.items() if name != "waveforms"}
    return brief | ({"missing": brief["missing"][:_GAPS]} if "missing" in brief else {})
