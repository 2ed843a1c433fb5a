import itertools
import random
from types import SimpleNamespace

import numpy as np
import pytest

from afdm_blocks import air
from afdm_blocks.air.station import records, retransmission
from afdm_blocks.air.station.protocol import StationProtocol
from afdm_blocks.air.station.records import Ack, Feedback, Floor, Segment
from afdm_blocks.blocks.air.station import PacketSource
from tests.air.station.wire import TICK, Wire, hand_over, station

PATIENT = {"queue": 5, "lifetime": 20}


class Talker:
    """Offers numbered packets of random sizes at some ends, once in so many ticks."""

    def __init__(self, wire, ends=(0, 1), period=5, most=600):
        self.wire, self.ends, self.period, self.most = wire, ends, period, most
        self.sent, self.times = {end: [] for end in ends}, {}
        self._random, self._ticks = random.Random(1), itertools.count()

    def __call__(self):
        if next(self._ticks) % self.period == 0:
            for end in self.ends:
                size = self._random.randrange(self.most)
                packet = len(self.times).to_bytes(4) + self._random.randbytes(size)
                self.sent[end].append(packet)
                self.times[packet] = self.wire.now
                self.wire.offer(end, packet)

    def delays(self, end):
        pairs = zip(self.wire.delivered[end], self.wire.times[end], strict=True)
        return [time - self.times[packet] for packet, time in pairs]


def is_in_order_once(delivered, sent):
    rest = iter(sent)
    return all(packet in rest for packet in delivered)


@pytest.mark.parametrize(
    "losses",
    [{}, {"burst_loss": 0.3}, {"codeword_loss": 0.2}, {"burst_loss": 0.2, "delay": 0.12}],
    ids=str,
)
def test_every_packet_arrives_in_order_and_once(losses):
    wire = Wire(station(0, **PATIENT), station(1, **PATIENT), **losses).run(2)
    wire.run(3, talker := Talker(wire)).run(3)
    assert wire.delivered == [talker.sent[1], talker.sent[0]]
    report = wire.report(0)
    assert report["packets_acknowledged"] == len(talker.sent[0]) == 150
    assert report["bytes_acknowledged"] == sum(map(len, talker.sent[0]))
    assert (report["bytes_retransmitted"] > 0) == bool(losses)


@pytest.mark.parametrize("delay", [0, 0.3])
def test_only_what_was_lost_is_sent_again(delay):
    fixed = {"qam": 16, "code": "1/2", **PATIENT}
    wire = Wire(station(0, **fixed), station(1, **fixed), delay=delay).run(2)
    wire.codeword_loss = 0.1
    wire.offer(0, *[bytes(1000)] * 120)
    report = wire.run(6).report(0)
    assert report["packets_acknowledged"] == 120
    assert report["bytes_retransmitted"] / 120_000 == pytest.approx(0.1 / 0.9, abs=0.05)


def test_empty_largest_and_oversized_packets():
    wire = Wire().run(1)
    packets = [b"", b"\0", random.Random(0).randbytes(9000), b""]
    wire.offer(0, *packets[:2], bytes(9001), *packets[2:])
    assert wire.run(1).delivered[1] == packets
    assert wire.report(0)["packets_oversized"] == 1


def test_nothing_arrives_after_its_lifetime_and_the_rest_goes_on():
    wire = Wire(station(0, lifetime=0.1), station(1), burst_loss=0.5, seed=3).run(1)
    wire.run(6, talker := Talker(wire, [0])).run(1)
    report, delivered = wire.report(0), wire.delivered[1]
    assert is_in_order_once(delivered, talker.sent[0])
    assert max(talker.delays(1)) <= 0.1 + wire.ends[0].sizes.longest + 2 * TICK
    assert report["packets_expired"] > 20
    assert 20 < report["packets_acknowledged"] <= len(delivered) < len(talker.sent[0])
    assert report["packets_pending"] == 0


def test_a_flood_waits_no_longer_than_the_queue_and_fills_the_link():
    wire = Wire().run(1)
    wire.run(3, talker := Talker(wire, [0], period=1, most=4000))
    report = wire.report(0)
    assert report["packets_dropped"] > 200
    assert max(talker.delays(1)) < 0.25
    assert 8 * sum(map(len, wire.delivered[1])) / 3 == pytest.approx(report["tx_bit_rate"], rel=0.1)
    assert is_in_order_once(wire.delivered[1], talker.sent[0])


def test_bursts_are_as_short_and_as_robust_as_the_traffic_allows():
    wire = Wire().run(1)
    wire.headers[0].clear()
    wire.offer(0, bytes(60))
    wire.run(1)
    assert {(h.frames, h.layout.qam) for h in wire.headers[0]} == {(8, 4)}
    assert len(wire.headers[0]) <= 12
    wire.offer(0, *[bytes(1400)] * 8)
    assert max((h.frames, h.layout.qam) for h in wire.run(1).headers[0]) >= (44, 64)


def test_a_busy_receiver_gets_fewer_bursts_and_the_same_packets():
    wire, counts = Wire().run(1), []
    talker = Talker(wire, [0], period=1, most=50)
    for wire.ends[1].is_busy in (False, True):
        wire.run(0.2, talker).headers[0].clear()
        counts.append(len(wire.run(1, talker).headers[0]))
    assert counts[0] > 60
    assert counts[1] < 30
    assert wire.run(0.2).delivered[1] == talker.sent[0]


@pytest.mark.parametrize("seconds", [0.3, 1, 5, 30])
@pytest.mark.parametrize("cut", [{(0, 1)}, {(1, 0)}, {(0, 1), (1, 0)}], ids=str)
def test_it_recovers_from_a_blackout(seconds, cut):
    wire = Wire().run(1)
    wire.run(0.5, talker := Talker(wire, period=10))
    wire.hears -= cut
    wire.run(seconds, talker)
    if seconds >= 1:
        assert "up" not in {wire.report(end)["state"] for end in (0, 1) if (1 - end, end) in cut}
    wire.hears |= cut
    wire.run(0.5, talker)
    before = len(talker.sent[0])
    wire.run(0.5, talker).run(0.5)
    for end in (0, 1):
        assert is_in_order_once(wire.delivered[1 - end], talker.sent[end])
        assert set(talker.sent[end][before:]) <= set(wire.delivered[1 - end])
        assert max(talker.delays(end)) < 3.05
        assert wire.report(end)["packets_pending"] == 0


@pytest.mark.parametrize("seed", range(6))
def test_either_end_may_restart_at_any_time(seed):
    wire, rng = Wire(burst_loss=0.1, seed=seed), random.Random(seed)
    talker = Talker(wire, period=10)
    for restart in range(6):
        wire.run(rng.choice([0.01, 0.1, 0.6, 1.5]), talker)
        wire.ends[rng.randrange(2)] = station(100 + 10 * seed + restart)
    before = len(wire.run(1.5, talker) and talker.sent[0])
    wire.run(0.5, talker).run(1)
    for end in (0, 1):
        assert is_in_order_once(wire.delivered[1 - end], talker.sent[end])
        assert set(talker.sent[end][before:]) <= set(wire.delivered[1 - end])


@pytest.mark.parametrize("carries_ip", [True, False])
def test_only_ip_packets_that_a_killed_peer_missed_are_sent_again(carries_ip):
    wire = Wire(station(0, carries_ip=carries_ip), station(1)).run(1)
    wire.run(0.5, talker := Talker(wire))
    hears, wire.hears = wire.hears, set()
    wire.run(0.2, talker).run(0.5)
    wire.ends[1], wire.hears = station(7), hears
    wire.run(2)
    counts = wire.ends[0].report(wire.now)
    assert (set(wire.delivered[1]) >= set(talker.sent[0])) == carries_ip
    assert (counts["packets_expired"] == 0) == carries_ip
    assert counts["packets_acknowledged"] + counts["packets_expired"] == len(talker.sent[0])


@pytest.mark.parametrize("drawn", ["the peer's", "its own again"])
def test_a_session_number_that_is_drawn_twice_does_no_lasting_harm(drawn):
    wire = Wire().run(1)
    wire.run(1, talker := Talker(wire))
    wire.ends[1] = station(7)
    wire.ends[1]._session = wire.headers[drawn != "the peer's"][-1].stream
    before = len(wire.run(5, talker) and talker.sent[0])
    wire.run(0.5, talker).run(1)
    for end in (0, 1):
        assert set(talker.sent[end][before:]) <= set(wire.delivered[1 - end])


def test_it_ignores_itself_and_other_links():
    wire = Wire(station(0), station(1), station(2, address=9), station(3, address=9), station(4))
    wire.hears = set(itertools.product(range(4), repeat=2))
    wire.run(1)
    wire.hears |= {(4, 0), (0, 4)}  # A stranger at the same address comes later.
    wire.run(1, talker := Talker(wire, range(5))).run(1)
    assert wire.delivered == [*(talker.sent[end] for end in (1, 0, 3, 2)), []]
    report = wire.report(0)
    assert report["bursts_own"] >= report["bursts_sent"] - 1
    assert report["bursts_foreign"] > 100
    assert report["sessions"] == 1
    assert not wire.ends[0].accepts(air.Header(), wire.now)


@pytest.mark.parametrize("stays", [False, True], ids=["passing", "staying"])
def test_a_deaf_stranger_that_is_heard_in_a_fade_does_not_keep_the_peer_out(stays):
    wire = Wire(*(station(seed, lifetime=10) for seed in range(3))).run(1)
    wire.hears = set()
    wire.run(0.6).hears = {(2, 0)}
    wire.run(0.15).hears = {(0, 1), (1, 0), *[(2, 0)] * stays}
    wire.run(2 if stays else 1).offer(0, b"again")
    assert wire.run(0.2).delivered[1] == [b"again"]


def test_a_short_lifetime_does_not_starve_an_overloaded_link():
    wire = Wire(station(0, qam=4, code="1/4", lifetime=0.3), station(1)).run(1)
    for _ in range(60):
        wire.run(1 / 15).offer(0, bytes(1400))
    assert 8 * 1400 * len(wire.delivered[1]) / 4 > 0.8 * wire.report(0)["tx_bit_rate"]


def test_packets_that_waited_out_a_stall_are_as_old_as_it(monkeypatch):
    waiting, clock = [], SimpleNamespace(monotonic=lambda: wire.now)
    monkeypatch.setattr("afdm_blocks.blocks.air.station.time", clock)
    wire = Wire(station(0, lifetime=0.2), station(1)).run(1)
    source = PacketSource(wire.ends[0], SimpleNamespace(read=lambda: (waiting or [None]).pop()))
    source.is_due()
    waiting += [b"old"] * 400
    wire.now += 0.3
    assert wire.run(0.5, source.is_due).delivered[1] == []
    waiting.append(b"new")
    assert wire.run(0.2, source.is_due).delivered[1] == [b"new"]


def test_alone_it_never_takes_its_own_signal_for_a_peer():
    wire = Wire(station(0))
    wire.hears = {(0, 0)}
    wire.run(3, Talker(wire, [0]))
    assert (wire.report(0)["state"], wire.delivered) == ("searching", [[]])


def test_a_burst_that_comes_twice_is_ignored():
    wire = Wire().run(1)
    wire.offer(0, b"once")
    burst = wire.ends[0].next_burst(wire.now)
    assert [hand_over(wire.ends[1], *burst, wire.now) for _ in range(2)] == [[b"once"], []]
    assert wire.report(1)["bursts_stale"] == 1


def test_burst_numbers_and_offsets_wrap():
    ends = station(0), station(1)
    for end in ends:
        end._sequence = 2**16 - 40
    wire = Wire(*ends, burst_loss=0.2).run(1)
    start = 2**32 - 5000
    for end in ends:
        end._sender._floor = end._sender._next = end._sender._acknowledged = start
        end._reassembler._start = start
    wire._flying.clear()
    wire.run(1, talker := Talker(wire)).run(2)
    assert wire.delivered == [talker.sent[1], talker.sent[0]]
    assert wire.report(0)["codewords_malformed"] == 0
    assert wire.headers[0][-1].sequence < 200


def test_the_sender_stays_within_the_receivers_window(monkeypatch):
    monkeypatch.setattr(retransmission, "WINDOW", 3000)
    wire = Wire(station(0, **PATIENT), station(1), delay=0.1).run(1)
    wire.offer(0, *(packets := [bytes([i]) * 1000 for i in range(20)]))
    assert len(wire.run(0.2).delivered[1]) == 2
    assert wire.run(2.5).delivered[1] == packets


@pytest.mark.parametrize(
    "codeword",
    [
        b"\x09",
        records.pack([Segment(0, bytes(200))])[:100],
        records.pack([Segment(2**30, b"far")]),
        records.pack([Floor(2**30)]),
        records.pack([Ack(0, 999_999)]),
        records.pack([Ack(0, 0, ((5, 9), (2, 3)))]),
    ],
)
def test_a_malformed_codeword_is_counted_and_changes_nothing(codeword):
    wire = Wire().run(1)
    header, packets = wire.ends[0].next_burst(wire.now)
    assert hand_over(wire.ends[1], header, codeword.ljust(len(packets), b"\0"), wire.now) == []
    wire.run(0.5, talker := Talker(wire)).run(0.5)
    assert wire.delivered == [talker.sent[1], talker.sent[0]]
    assert wire.report(1)["codewords_malformed"] == 1


def test_the_records_bytes():
    found = [Ack(0x0102, 5, ((7, 9),)), Floor(3), Segment(0x01020304, b"hi")]
    stored = "02 0102 00000005 01 00000007 00000009  03 00000003  01 01020304 0002 6869"
    assert records.pack(found) == bytes.fromhex(stored)
    assert records.unpack(bytes.fromhex(stored) + bytes(9)) == found
    assert Feedback(0x8001, True, 17, 3).pack() == 0b1000000000000001_1_10001_00011


def test_the_mcs_follows_the_sinr_and_falls_back_in_silence():
    wire, rates = Wire(), []
    for wire.sinr_db in (3, 25, 9):
        rates.append(wire.run(2, Talker(wire, period=1, most=3000)).report(0)["tx_mcs"])
    assert [each.split("-")[0] for each in rates] == ["4", "256", "16"]
    wire.hears = set()
    assert wire.run(1).report(0)["tx_mcs"] == "4-QAM 1/4"


@pytest.mark.parametrize(
    ("fixed", "expected"),
    [
        ({"qam": 16}, "16-QAM 9/10"),
        ({"code": "1/3"}, "256-QAM 1/3"),
        ({"qam": 4, "code": 0.5}, None),
    ],
)
def test_a_flag_fixes_its_part_of_the_mcs(fixed, expected):
    wire = Wire(station(0, **fixed), station(1))
    wire.run(1.5, Talker(wire, period=1, most=3000))
    assert wire.report(0)["tx_mcs"] == (expected or "4-QAM 1/2")
    if "qam" in fixed:
        assert {each.layout.qam for each in wire.headers[0]} == {fixed["qam"]}
    if "code" in fixed:
        assert len({each.code for each in wire.headers[0]}) == 1


@pytest.mark.parametrize(("fixed", "advice", "used"), [(False, 5, 5), (True, 5, 3), (False, 30, 3)])
def test_c1_follows_the_feedback_unless_it_is_fixed_or_does_not_fit(fixed, advice, used):
    wire = Wire(station(0, fixed_c1=fixed), station(1)).run(1)
    wire.ends[1].advise_c1(wire.headers[0][-1].stream, advice)
    assert wire.run(0.5).headers[0][-1].c1_index == used


@pytest.mark.parametrize("n", [64, 256, 4096])
@pytest.mark.parametrize("symbol_rate", [2e3, 4e5, 2e7])
def test_any_frame_size_and_bandwidth_gives_valid_bursts(n, symbol_rate):
    layout = air.Layout(n=n, guard=min(23, n // 4))
    ends = [StationProtocol(symbol_rate, layout, seed=seed) for seed in (0, 1)]
    delivered = []
    for turn in range(60):
        if turn == 5:
            ends[0].offer([bytes(1500)], 0.0)
        delivered += hand_over(ends[1 - turn % 2], *ends[turn % 2].next_burst(0.0), 0.0, 0.0)
    assert delivered == [bytes(1500)]
    assert np.isfinite(ends[0].report(0.0)["queue_seconds"])
