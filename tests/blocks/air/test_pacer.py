from types import SimpleNamespace

import numpy as np
import pytest

from afdm_blocks.blocks.air import pacer
from afdm_blocks.runtime import Frames

RATE = 10_000


@pytest.fixture
def clock(monkeypatch):
    """Time that passes only in sleep."""

    def sleep(seconds):
        clock.now += seconds

    clock = SimpleNamespace(now=50.0, monotonic=lambda: clock.now, sleep=sleep)
    monkeypatch.setattr(pacer, "time", clock)
    return clock


def burst(length):
    return Frames(0, np.ones(length, np.complex64), {"burst_end": True, "sample_rate": RATE})


def test_samples_leave_when_their_time_has_passed_with_silence_between_bursts(clock):
    starts = [50.0, 50.101, 50.101, 50.5]
    block, stream = pacer.Pacer(RATE, lambda: clock.now >= starts[0]), []
    while len(starts) > 1:
        starts.pop(0)
        for piece in block.process(burst(300)):
            assert (piece.index, piece.tags) == (len(stream), {"sample_rate": RATE})
            assert len(piece) <= 200
            stream += piece.data.real.tolist()
            assert 0 <= clock.now - 50 - len(stream) / RATE + 1e-9 < 0.005
    edges = np.flatnonzero(np.diff([0, *stream, 0]))
    assert edges.tolist() == pytest.approx([0, 300, 1010, 1610], abs=41)
    assert sum(stream) == 900
    assert block.report() == {"samples": len(stream), "stalls": 0}


def test_after_a_stall_it_does_not_rush_to_catch_up(clock):
    block = pacer.Pacer(RATE, lambda: True)
    list(block.process(burst(100)))
    clock.now = 60.0
    assert sum(map(len, block.process(burst(1000)))) == 1000
    assert (clock.now, block.report()["stalls"]) == (pytest.approx(60.1), 1)
