"""The delay of datagrams, on a simulated clock and with a radio that keeps to its sample rate."""

import queue
import socket
from collections import deque
from typing import NamedTuple

import numpy as np
import pytest

from afdm_blocks import air, blocks
from afdm_blocks.air.format.burst_code import packets_in
from afdm_blocks.air.transport.stream_erasure_code import ErasureDecoder
from afdm_blocks.air.transport.stream_segmentation import Reassembler
from afdm_blocks.blocks.air.pulse_shaper import LEAD_OUT

LAYOUT = air.Layout()
#: That of `--spacing 1000`. Full bursts carry 132 kbit/s, after repair.
SLOW = 256e3


class Traffic:
    """A clock, and in place of the socket's queue, numbered datagrams that come at even steps."""

    def __init__(self, per_second, size, seconds):
        self.now, self._size = 0.0, size
        self.times = 1 + np.arange(round(per_second * seconds)) / per_second
        self._coming = deque(enumerate(self.times))

    def monotonic(self):
        return self.now

    def qsize(self):
        return sum(time <= self.now for _, time in self._coming)

    def get(self, timeout):
        self.now += 1e-6
        if not self._coming or self._coming[0][1] > self.now + timeout:
            self.now += timeout
            raise queue.Empty
        number, time = self._coming.popleft()
        self.now = max(self.now, time)
        return number.to_bytes(4).ljust(self._size, b"\0"), time


class Outcome(NamedTuple):
    delays: np.ndarray
    sent: int
    repair_share: float
    report: dict


@pytest.fixture
def send(monkeypatch):
    def run(per_second, size, seconds=20, rate=SLOW, buffer=np.inf, lose=(), **settings):
        """A delay ends with its burst. The radio takes bursts up to `buffer` seconds ahead."""
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            name = f"udp://:{probe.getsockname()[1]}"
        source = blocks.StreamSource(name, LAYOUT, symbol_rate=rate, **settings)
        source.start()
        source._input._queue = traffic = Traffic(per_second, size, seconds)
        for module in ("blocks.air.stream_source", "air.transport.payload_io"):
            monkeypatch.setattr(f"afdm_blocks.{module}.time", traffic)
        decoder, reassembler = ErasureDecoder(), Reassembler(bounded=True)
        free, delays, repairs, number = 0.0, [], [], 0
        for burst in source.generate():
            if traffic.now > max(seconds + 3, free - 0.1) and not traffic.qsize():
                break
            if burst is None:
                continue
            symbols = air.burst_slots(LAYOUT, len(burst)) * LAYOUT.frame_length
            end = max(free, traffic.now) + symbols / rate
            free = end + burst.tags["burst_end"] * LEAD_OUT / rate
            traffic.now, number = max(traffic.now, free - buffer), number + 1
            own = burst.tags.get("header")
            header = air.Header.from_dict(own) if own else source.header
            for packet in map(bytes, () if number in lose else packets_in(header, burst.data)):
                repairs.append(packet[4:6] != b"\0\0")
                datagrams = (d for each in decoder.take(packet) for d in reassembler.take(each))
                delays += [end - traffic.times[int.from_bytes(each[:4])] for each in datagrams]
        source.close()
        share = sum(repairs) / (len(repairs) - sum(repairs))
        return Outcome(np.array(delays), len(traffic.times), share, source.report())

    return run


@pytest.mark.parametrize(
    ("per_second", "size", "median", "longest"), [(50, 40, 0.08, 0.15), (8, 1316, 0.25, 0.45)]
)
def test_on_a_slow_link_repair_keeps_in_proportion(send, per_second, size, median, longest):
    delays, sent, repair_share, report = send(per_second, size)
    assert len(delays) == sent and not report["overloaded"]
    assert np.median(delays) < median and delays.max() < longest
    assert 0.3 <= repair_share < 0.6


def test_in_version_3_too(send):
    schedule = air.Schedule([LAYOUT], ["1/2"], content="datagrams")
    delays, sent, _, report = send(50, 40, schedule=schedule)
    assert len(delays) == sent and delays.max() < 0.15 and not report["overloaded"]


def test_a_link_with_time_to_spare_still_repairs_two_lost_bursts_in_a_row(send):
    delays, sent, _, _ = send(20, 40, seconds=1, rate=3.84e6, lose=(4, 5))
    assert len(delays) == sent and np.count_nonzero(delays > 0.002) == 2


@pytest.mark.parametrize("max_delay", [0.3, 1.0])
def test_an_overload_is_dropped_and_counted_and_the_rest_comes_in_time(send, max_delay):
    delays, sent, _, report = send(40, 1316, max_delay=max_delay)
    assert report["overloaded"] and len(delays) + report["datagrams_dropped"] == sent
    assert delays.max() < max_delay + 0.3  # Its own burst, and one of repair.
    assert 8 * 1316 * len(delays) / 20 > 95e3


def test_without_a_bound_nothing_is_dropped_but_the_overload_is_reported(send):
    delays, sent, _, report = send(40, 1316, seconds=3)
    assert report["overloaded"] and (len(delays), report["datagrams_dropped"]) == (sent, 0)


def test_datagrams_do_not_grow_old_before_a_slow_front_end(send):
    delays, sent, _, report = send(40, 1316, buffer=0.5, max_age=1)
    assert report["overloaded"] and len(delays) + report["datagrams_dropped"] == sent
    assert delays.max() < 3  # The age, the buffer, a generation's repair and four bursts.
