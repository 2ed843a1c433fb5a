"""Steering and watching a run."""

import threading

import numpy as np
import psutil
import pytest

from afdm_blocks.runtime import RunError
from afdm_blocks.runtime.edges.protocol import WINDOW
from tests.runtime.toys import (
    PLACEMENTS,
    Check,
    Count,
    Scale,
    Step,
    Trouble,
    assert_intact,
    chain,
    until,
)


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_set_tap_and_stop(placement):
    source, scale, sink = Count(pause=0.001), Scale(2), Check()
    with chain(source, scale, sink).start(placement) as running:
        tap = running.tap(scale, frames=3)
        until(lambda: tap.latest)
        with pytest.raises(ValueError, match="Scale: factor must be positive, got -1"):
            running.set(scale, factor=-1)
        with pytest.raises(ValueError, match="gain"):
            running.set(scale, gain=1)
        with pytest.raises(ValueError, match="plain values"):
            running.set(scale, factor=object())
        with pytest.raises(ValueError, match="no setting"):
            running.set(sink, pause=1)
        running.set("Scale", factor=np.int32(5))
        until(lambda: tap.latest.tags["factor"] == 5)
        with pytest.raises(TimeoutError):
            running.wait(0.01)
        result = running.stop()
    assert result.interrupted
    assert result[sink]["factors"] == [2, 5]
    assert_intact(result[sink], result[source]["sent"])
    assert tap.latest.data[:, 0].tolist() == [5 * (tap.latest.index + k) for k in range(3)]
    assert 0 < tap.dropped <= result[sink]["frames"] - 6
    with pytest.raises(ValueError, match="finished"):
        running.set(scale, factor=1)


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_a_tap_that_is_opened_before_the_start_sees_the_only_batch(placement):
    source, taps = Count(frames=16), []
    graph = chain(source, Check())
    graph.start(placement, before=lambda run: taps.append(run.tap(source, frames=16))).wait()
    assert taps[0].latest.data[:, 0].tolist() == list(range(16))


def test_an_error_before_the_start_aborts_the_run():
    runs = []
    with pytest.raises(KeyError, match="no block 'Other'"):
        chain(Count(), Check()).start("threads", before=lambda r: runs.append(r) or r.tap("Other"))
    assert runs[0].status().finished


def test_a_slow_sink_holds_the_source_back_and_shows_as_the_bottleneck():
    source, step, sink = Count(sizes=(1,), width=1 << 15), Step(), Check(pause=0.01)
    with chain(source, step, sink).start() as running:

        def memory_after(frames):
            until(lambda: running.status()[sink]["frames"] >= frames)
            pids = [each.pid for each in running.status().blocks.values()]
            return sum(psutil.Process(pid).memory_info().rss for pid in pids)

        before = memory_after(30)
        assert memory_after(120) - before < 10e6
        status = running.status()
        slow = status.of(sink)
        assert slow.load > 0.6 > status.of(step).load
        assert slow.queue >= 0.25 and 0 < slow.rate < 110
        # Reports are up to 0.2 s apart, in which the sink takes 20 frames.
        assert status[source]["sent"] - slow.frames <= 2 * WINDOW + 25


class Waiting(Step):
    def process(self, frames):
        until(lambda: self.stopping)
        return frames


@pytest.mark.parametrize("placement", ["threads", "processes"])
def test_a_block_that_waits_sees_stopping(placement):
    graph = chain(Count(), Waiting(), Check())
    assert graph.start(placement).stop(timeout=10).interrupted


def test_a_graph_can_run_again_after_a_stop():
    sink = Check()
    graph = chain(Count(3000, (1,)), sink)
    graph.start("threads").stop()
    assert_intact(graph.run("inline")[sink], 3000)


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_an_exception_in_the_with_block_aborts_and_leaves_nothing(placement, tmp_path):
    me = psutil.Process()
    before = (me.num_fds(), set(threading.enumerate()), me.children(recursive=True))
    block = Trouble(closed=tmp_path / "closed")
    with pytest.raises(KeyError), chain(Count(), block, Check()).start(placement):
        raise KeyError
    assert block.closed.exists()
    until(lambda: me.num_fds() <= before[0] and set(threading.enumerate()) <= before[1], 5)
    assert me.children(recursive=True) == before[2]


@pytest.mark.parametrize("when", ["prepare", "start"])
def test_start_raises_what_goes_wrong_at_start_up(when):
    with pytest.raises(RunError, match=f"Trouble.*broke in {when}"):
        chain(Count(), Trouble(when), Check()).start()
