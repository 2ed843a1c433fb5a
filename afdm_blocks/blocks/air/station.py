"""The blocks at the ends of a station's transmitter and receiver, which share its protocol."""

import itertools
import math
import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from afdm_blocks import air
from afdm_blocks.air.format.burst_code import packets_in
from afdm_blocks.air.station.ports import PacketPort
from afdm_blocks.air.station.protocol import StationProtocol
from afdm_blocks.blocks.air.burst_grouping import burst_of, stamped_header
from afdm_blocks.kinds import BITS, SAMPLES, TUNING
from afdm_blocks.runtime import Block, Frames, Source
from afdm_blocks.runtime.status import work_clock

#: Packets that are read at a time. The system drops the rest of a flood, and the link goes on.
_MOST_READS = 256
#: After so many seconds without a read, it reads more than the system's buffer holds.
_STALL, _ALL_READS = 0.1, 8192
#: The receiver is busy from when it works for the greater share of so many seconds, until it works
#: for the lesser.
_LOAD_PERIOD, _BUSY, _RELAXED = 0.2, 0.8, 0.4


class PacketSource(Source):
    """Reads packets from an open `port`, and gives the bits of the `protocol`'s next burst.

    It gives one whenever it is asked, so it must run inline, before a `Pacer` that waits for
    `is_due`. It stamps `header` and `burst_end`.
    """

    outputs = {"bits": BITS}

    def __init__(self, protocol: StationProtocol, port: PacketPort) -> None:
        self._protocol, self._port = protocol, port
        self._read_at: float | None = None

    def is_due(self) -> bool:
        """Queue the packets that have come, and tell whether a burst should be sent."""
        # They may have waited since the last call, as when the front end has stalled.
        now = time.monotonic()
        since, self._read_at = self._read_at or now, now
        most = _ALL_READS if now - since > _STALL else _MOST_READS
        self._protocol.offer(list(itertools.islice(iter(self._port.read, None), most)), since)
        return self._protocol.is_due(now)

    def generate(self) -> Iterator[Frames]:
        while True:
            header, packets = self._protocol.next_burst(time.monotonic())
            bits = np.unpackbits(np.frombuffer(packets, np.uint8))
            yield burst_of(header, bits).with_tags(burst_end=True)


class PeerFilter(Block):
    """Follows the synchronizer, and passes only the bursts of the `protocol`'s peer."""

    inputs = outputs = {"samples": SAMPLES}

    def __init__(self, protocol: StationProtocol) -> None:
        self._protocol = protocol

    def process(self, burst: Frames) -> Frames | None:
        return burst if self._protocol.accepts(stamped_header(burst), time.monotonic()) else None


class ChirpFeedback(Block):
    """Has the `protocol` send a `PathController`'s choices of c1 to the peer."""

    inputs = {"tuning": TUNING}

    def __init__(self, protocol: StationProtocol) -> None:
        self._protocol = protocol

    def process(self, choice: Frames) -> None:
        self._protocol.advise_c1(choice.tags["stream"], choice.tags["c1_index"])


class PacketSink(Block):
    """Gives decoded bursts to the `protocol`, and writes the packets that come of them to `port`.

    Its report has the protocol's, and the port's counts. `StationStatus` explains them.
    """

    inputs = {"bits": BITS}

    def __init__(self, protocol: StationProtocol, port: PacketPort) -> None:
        self._protocol, self._port = protocol, port
        self._counts = {"packets_delivered": 0, "bytes_delivered": 0, "packets_undeliverable": 0}
        self._clocks = -math.inf, 0.0

    def process(self, burst: Frames) -> None:
        self._measure_load()
        header = stamped_header(burst)
        assert isinstance(header, air.HeaderV3), "a PeerFilter comes first"
        decoded = zip(packets_in(header, burst.data), burst.columns["passed"][0], strict=True)
        codewords = [each.tobytes() if passed else None for each, passed in decoded]
        sinrs = burst.columns["sinr"]
        for packet in self._protocol.receive(header, codewords, sinrs, time.monotonic()):
            try:
                self._port.write(packet)
            except OSError:
                self._counts["packets_undeliverable"] += 1
            else:
                self._counts["packets_delivered"] += 1
                self._counts["bytes_delivered"] += len(packet)

    def _measure_load(self) -> None:
        """Inline, the time that this thread does not spend waiting is the whole receiver's."""
        (since, worked), clocks = self._clocks, (time.monotonic(), work_clock())
        if clocks[0] - since >= _LOAD_PERIOD:
            load, self._clocks = (clocks[1] - worked) / (clocks[0] - since), clocks
            self._protocol.is_busy = load > (_RELAXED if self._protocol.is_busy else _BUSY)

    def report(self) -> Mapping[str, Any]:
        overflows = {"packets_overflowed": self._port.overflows()}
        return self._protocol.report(time.monotonic()) | self._counts | overflows
