"""The sinks that hand a process's output to its block in GNU Radio, as records on a pipe.

A record is two little-endian uint32 lengths, then a JSON object and the data of those lengths.
The object may hold tags for the `first` and the `last` item, and the `lengths` of messages. The
first record is empty, and says that the settings were accepted and the kernels are loaded.
"""

import json
import struct
import warnings
from collections.abc import Mapping
from typing import Any, BinaryIO

from afdm_blocks.air.transport.payload_io import STDIO, PayloadOutput
from afdm_blocks.blocks import FileSink
from afdm_blocks.blocks.air.burst_grouping import stamped_header
from afdm_blocks.blocks.air.file_sink import payload_id
from afdm_blocks.display import counted
from afdm_blocks.kinds import BITS, IQ
from afdm_blocks.runtime import Block, Frames


def write_record(pipe: BinaryIO, data: bytes = b"", **about: Any) -> None:
    head = json.dumps(about).encode()
    pipe.writelines([struct.pack("<II", len(head), len(data)), head, data])
    pipe.flush()


class SampleRecords(Block):
    """Writes samples. With `bursts` it tags each burst's ends, as a USRP wants."""

    inputs = {"iq": IQ}

    def __init__(self, pipe: BinaryIO, bursts: bool = False) -> None:
        self._pipe, self._bursts, self._begins = pipe, bursts, True

    def start(self) -> None:
        write_record(self._pipe)

    def process(self, iq: Frames) -> None:
        ends = bool(iq.tags.get("burst_end"))
        first = {"tx_sob": True} if self._bursts and self._begins else {}
        last = {"tx_eob": True} if self._bursts and ends else {}
        write_record(self._pipe, iq.data.tobytes(), first=first, last=last)
        self._begins = ends


class _Collected(PayloadOutput):
    def __init__(self) -> None:
        super().__init__(STDIO)
        self.messages: list[bytes] = []

    def write(self, messages: list[bytes]) -> None:
        self.messages += messages


class PayloadRecords(Block):
    """Writes the payload of one transmission after another, and reports as a `FileSink` does.

    The report of the `estimator` is the metadata. Run inline, so that it is never a burst ahead.
    """

    inputs = {"bits": BITS}

    def __init__(self, pipe: BinaryIO, estimator: Block) -> None:
        self._pipe, self._estimator, self._output = pipe, estimator, _Collected()
        self._sink = FileSink(self._output)
        self._payload: object = None

    def prepare(self) -> None:
        self._sink.prepare()

    def start(self) -> None:
        write_record(self._pipe)

    def process(self, frames: Frames) -> None:
        payload = payload_id(stamped_header(frames))
        if self._payload not in (None, payload):
            self.flush()
            if self.report()["file"] != "written":
                warnings.warn("a new transmission began before the last was whole", stacklevel=1)
            self.close()
            self._output = _Collected()
            self._sink = FileSink(self._output)
        self._payload = payload
        self._sink.process(frames)
        self._deliver()

    def flush(self) -> None:
        self._sink.stopping = self.stopping
        self._sink.flush()
        self._deliver()
        for unit in ("datagram", "byte"):
            if lost := self.report().get(f"{unit}s_lost"):
                warnings.warn(f"the transmission lost {counted(lost, unit)}", stacklevel=1)
                break

    def close(self) -> None:
        self._sink.close()

    def report(self) -> Mapping[str, Any]:
        return self._sink.report()

    def _deliver(self) -> None:
        messages, self._output.messages = self._output.messages, []
        if not messages:
            return
        channel, counts = self._estimator.report(), self.report()
        known = {
            "snr_db": channel.get("latest_snr_db"),
            **{key: channel.get(key) for key in ("carrier_offset_hz", "paths")},
            **{key: counts.get(key) for key in ("bytes_lost", "datagrams_lost")},
        }
        first = {key: value for key, value in known.items() if value is not None}
        lengths = [len(each) for each in messages]
        write_record(self._pipe, b"".join(messages), first=first, lengths=lengths)
