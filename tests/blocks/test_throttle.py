import pytest

from afdm_blocks import blocks
from afdm_blocks.blocks import throttle
from afdm_blocks.link import Link
from tests.blocks import jig


class Clock:
    now = 100.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds + 1e-9


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(throttle, "time", Clock())
    return throttle.time


def test_each_frame_leaves_when_its_last_sample_is_due(clock):
    block, sent = blocks.Throttle(10 * (jig.PREFIX + jig.N)), jig.at("sent")
    times = [clock.now - 100 for part in (sent[:2], sent[2:4]) for _ in block.process(part)]
    assert times == pytest.approx([0.1, 0.2, 0.3, 0.4])


def test_it_does_not_hold_up_a_stop(clock):
    block = blocks.Throttle(1)
    block.stopping = True
    assert len(jig.joined(block.process(jig.at("sent")))) == jig.FRAMES
    assert clock.now == 100


def test_waiting_is_not_load():
    link = Link(channel="awgn", subcarriers=64, spacing=1000, frames=300, realtime=True)
    status = link.graph.run("inline")
    assert status.seconds > 0.29
    assert status.of("Throttle").load < 0.3
