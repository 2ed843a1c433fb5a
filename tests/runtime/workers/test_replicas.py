import time

import pytest

from tests.runtime.toys import (
    PLACEMENTS,
    Add,
    Check,
    Count,
    Scale,
    Step,
    assert_intact,
    chain,
    until,
)


class Uneven(Step):
    """Of every three batches of 20, gives nothing, then single frames slowly, then all at once."""

    def process(self, frames):
        turn = frames.index // 20 % 3
        if turn == 1:
            time.sleep(0.002)
            return (frames[k : k + 1] for k in range(len(frames)))
        return frames if turn == 2 else None


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_order_is_kept_when_batches_give_none_or_several(placement):
    block, sink = Uneven(), Check(1)
    graph = chain(Count(3000, (20,)), block, sink)
    graph.replicate(block, 4)
    result = graph.run(placement)
    assert result[sink]["runs"] == [[start + 20, start + 60] for start in range(0, 3000, 60)]
    assert result[sink]["wrong"] == 0
    if placement == "processes":
        copies = [result.of(f"Uneven[{k}]") for k in range(4)]
        assert [each.frames for each in copies] == [760, 760, 740, 740]
        assert len({each.pid for each in copies}) == 4


def test_replicas_with_two_inputs_beside_other_replicas_and_with_fan_out():
    add, scale, sums, scaled = Add(), Scale(5), Check(2), Check(10)
    graph = chain(Count(sizes=(33,)), (add, "a"), scale, scaled)
    graph.connect(Count(2000, (1, 50)), (add, "b"), sums)
    graph.replicate(add, 3)
    graph.replicate(scale, 2)
    result = graph.run("threads")
    assert_intact(result[sums], 2000)
    assert_intact(result[scaled], 2000)


def test_replicas_end_when_their_consumer_does():
    step, add, sink = Step(), Add(), Check(2)
    graph = chain(Count(), step, (add, "a"), sink)
    graph.connect(Count(500), (add, "b"))
    graph.replicate(step, 3)
    assert_intact(graph.run("threads")[sink], 500)


def test_a_setting_reaches_every_copy():
    scale, sink = Scale(2), Check()
    graph = chain(Count(pause=0.001), scale, sink)
    graph.replicate(scale, 3)
    with graph.start("threads") as running:
        running.set(scale, factor=7)
        until(lambda: running.status()[sink]["frames"] > 2000)
    report = running.wait()[sink]
    assert report["factors"][-1] == 7 and len(report["factors"]) < 8 and report["wrong"] == 0
