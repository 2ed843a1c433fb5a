"""A log of the received bursts, in JSON Lines."""

import json
import math
import os
import time
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from afdm_blocks import air
from afdm_blocks.blocks.air.burst_grouping import burst_start, stamped_header
from afdm_blocks.kinds import BITS
from afdm_blocks.runtime import Block, Frames

_COUNTS = ("packets", "packets_lost", "bits", "bit_errors")


class BurstLog(Block):
    """Stands in for a receiver's `sink`, and appends a line to a file for each burst given to it.

    A line has the burst's header, what the `ChannelEstimator` has `measured`, and what the sink
    has counted in it. docs/guides/radio.md lists the keys.

    >>> import os
    >>> from afdm_blocks.blocks import BurstBerSink
    >>> BurstLog(BurstBerSink(), os.devnull).report()["bits"]
    0
    """

    inputs = {"bits": BITS}

    def __init__(self, sink: Block, path: str | os.PathLike[str]) -> None:
        self._sink, self._path = sink, Path(path).absolute()
        place = self._path if self._path.exists() else self._path.parent
        if self._path.is_dir() or not self._path.parent.is_dir() or not os.access(place, os.W_OK):
            raise ValueError(f"cannot write the log {path}: name a file that you may write to")
        self._file: IO[str] | None = None
        self._ledger = air.Ledger()
        self._counted: Counter[str] = Counter()

    def prepare(self) -> None:
        self._sink.prepare()

    def start(self) -> None:
        self._file = self._path.open("a", buffering=1, encoding="utf-8")
        self._sink.start()

    def process(self, frames: Frames) -> None:
        assert self._file is not None, "start() comes first"
        self._sink.process(frames)
        header = stamped_header(frames)
        if frames.stop >= burst_start(frames) + header.data_frames:
            line = {"time": round(time.time(), 6), **self._place(header), **_settings(header)}
            line |= {name: _rounded(value) for name, value in frames.tags["measured"].items()}
            self._file.write(json.dumps(line | self._counts(header)) + "\n")

    def set(self, **settings: Any) -> None:
        self._sink.set(**settings)

    def flush(self) -> None:
        self._sink.stopping = self.stopping
        self._sink.flush()

    def close(self) -> None:
        try:
            self._sink.close()
        finally:
            if self._file:
                self._file.close()

    def report(self) -> Mapping[str, Any]:
        return self._sink.report()

    def _place(self, header: air.Header) -> dict[str, Any]:
        missed = self._ledger.bursts
        begins = self._ledger.arrive(header)
        return {
            "stream": header.stream,
            "sequence": header.sequence,
            "bursts_missed": None if begins else self._ledger.bursts - missed,
            "repeated": self._ledger.repeated,
        }

    def _counts(self, header: air.Header) -> dict[str, Any]:
        """What the latest burst has added to the sink's counts of the bursts that were heard."""
        report, before, self._counted = self._sink.report(), self._counted, Counter()
        for counts in report.get("waveforms", {}).values():
            self._counted.update({name: counts.get(name, 0) for name in ("bursts", *_COUNTS)})
        added = self._counted - before
        known = _COUNTS if header.content == "test" else _COUNTS[:2]
        return {
            name: added[name] if added["bursts"] and name in known else None for name in _COUNTS
        }


def _settings(header: air.Header) -> dict[str, Any]:
    names = ("version", "content", "waveform", "code", "c1_index")
    settings = {name: getattr(header, name) for name in names}
    return settings | {"qam": header.layout.qam, "frames": header.data_frames}


def _rounded(value: float | None) -> float | None:
    return round(value, 4) if value is not None and math.isfinite(value) else None
