"""What a flowgraph computes, which must not depend on the placement."""

import os
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from afdm_blocks.runtime import Block, Frames, RunError, Source
from afdm_blocks.runtime.workers import stage
from tests.runtime.toys import (
    NUMBERS,
    PLACEMENTS,
    Add,
    Check,
    Count,
    Drop,
    Scale,
    Step,
    Trouble,
    assert_intact,
    chain,
    until,
)

everywhere = pytest.mark.parametrize("placement", PLACEMENTS)
in_process = pytest.mark.parametrize("placement", ["inline", "threads"])


@everywhere
def test_blocks_may_write_to_what_they_get_and_reuse_what_they_gave(placement):
    source, doubled, tripled = Count(3000, sizes=(1, 50, 7)), Check(2), Check(3)
    graph = chain(source, Scale(2), doubled)
    graph.connect(source, Scale(3), tripled)
    result = graph.run(placement)
    assert_intact(result[doubled], 3000)
    assert_intact(result["Check2"], 3000)
    assert result.finished and not result.interrupted
    assert [each.frames for each in result.blocks.values()] == [3000] * 5


def diamond(shared, other, middle=None):
    """The shape of the link: an endless source feeds both a long branch and the last join."""
    first, second, sink = Add(), Add(), Check(3)
    graph = chain(shared, middle or Step(), (first, "a"), (second, "a"), sink)
    graph.connect(other, (first, "b"))
    graph.connect(shared, (second, "b"))
    return graph, sink


@everywhere
def test_a_diamond_with_unequal_batches_ends_with_its_finite_source(placement):
    sizes = (*[1] * 40, 4096, 3, 1024, 4096, 4096, 4096, 700)
    graph, sink = diamond(Count(sizes=(1024,)), Count(60_000, sizes))
    assert_intact(graph.run(placement)[sink], 60_000)


SIZES = st.lists(st.integers(1, 200), min_size=1, max_size=3)


@settings(max_examples=15)
@in_process
@given(SIZES, SIZES, st.integers(1, 400))
def test_any_batch_sizes_line_up(placement, shared, other, frames):
    graph, sink = diamond(Count(sizes=shared), Count(frames, other))
    assert_intact(graph.run(placement)[sink], frames)


@in_process
def test_the_other_inputs_skip_a_gap_longer_than_the_window(placement):
    graph, sink = diamond(Count(sizes=(10,)), Count(500, (7,)), Drop(15, 140))
    result = graph.run(placement)
    assert (result[sink]["runs"], result[sink]["wrong"]) == ([[0, 15], [140, 500]], 0)
    assert [result.of(name).skipped for name in ("Add", "Add2")] == [125, 125]


def test_a_branch_that_never_delivers_is_an_error_not_a_hang():
    graph, _ = diamond(Count(sizes=(1,)), Count(), Drop(0, 2**60))
    with pytest.raises(RunError, match=r"Add2.*1024 batches wait at input 'b'"):
        graph.run("inline")


class Split(Block):
    """Has two outputs, gives several results a batch, and holds the last batch until the end."""

    def __init__(self):
        self.inputs, self.outputs = {"in": NUMBERS}, {"once": NUMBERS, "twice": NUMBERS}
        self.held = None

    def process(self, frames):
        yield from self.flush()
        self.held = frames

    def flush(self):
        if self.held is not None:
            yield {"once": self.held, "twice": self.held[:0]}
            yield None
            yield {"twice": self.held.with_data(2 * self.held.data)}


@in_process
def test_generators_named_outputs_and_flush(placement):
    split, once, twice = Split(), Check(1), Check(2)
    graph = chain(Count(100), (split, "once"), once)
    graph.connect((split, "twice"), twice)
    result = graph.run(placement)
    assert_intact(result[once], 100)
    assert_intact(result[twice], 100)


@in_process
def test_a_source_goes_on_while_any_consumer_wants_more(placement):
    shared, add, short, long = Count(2000), Add(), Check(2), Check(1)
    graph = chain(shared, (add, "a"), short)
    graph.connect(Count(10), (add, "b"))
    graph.connect(shared, long)
    result = graph.run(placement)
    assert_intact(result[short], 10)
    assert_intact(result[long], 2000)


class Give(Source):
    """Gives these results, then waits for the outside world."""

    def __init__(self, *results, wait=False):
        self.outputs = {"out": NUMBERS}
        self.results, self.wait = results, wait

    def generate(self):
        yield from self.results
        while self.wait:
            time.sleep(0.01)
            yield None


class Shapes(Check):
    def process(self, frames):
        assert frames.data.flags.aligned and frames.data.flags.writeable
        self.runs.append([*frames.data.shape])


@everywhere
def test_lone_frames_of_any_shape_go_straight_through(placement):
    shapes = [[1, 0], [0, 4], [1], [1, 2, 3]]
    batches = [Frames(i, np.zeros(shape, np.int64)) for i, shape in enumerate(shapes)]
    sink = Shapes()
    with chain(Give(*batches, wait=True), Step(), sink).start(placement) as running:
        until(lambda: running.status()[sink]["runs"] == [[1, 0], [1], [1, 2, 3]])


@in_process
def test_a_batch_over_the_message_limit_goes_in_pieces(placement, monkeypatch):
    monkeypatch.setattr(stage, "MAX_ARRAY_BYTES", 100)
    sink = Check(1)
    assert_intact(chain(Count(200, (70,)), sink).run(placement)[sink], 200)
    with pytest.raises(RunError, match="one frame of 160 bytes"):
        chain(Count(1, width=20), Check()).run(placement)


@pytest.mark.parametrize(
    ("result", "words"),
    [
        (Frames(0, np.zeros(1)), "'out' carries numbers as int64, but the data is float64"),
        (np.zeros(1, np.int64), "gave ndarray, not Frames"),
        ({"uot": Frames(0, np.zeros(1, np.int64))}, "no output 'uot'"),
    ],
)
def test_wrong_output_is_named(result, words):
    with pytest.raises(RunError, match=f"Give failed: TypeError: .*{words}"):
        chain(Give(result), Check()).run("inline")


@in_process
@pytest.mark.parametrize("when", ["prepare", "start", "process", "flush", "close", "report"])
def test_a_failure_in_any_method_names_the_block(placement, when, tmp_path):
    block = Trouble(when, tmp_path / "closed")
    with pytest.raises(RunError, match=f"Trouble failed: ZeroDivisionError: broke in {when}") as e:
        chain(Count(100), block, Check()).run(placement)
    assert (e.value.block, e.value.error_type) == ("Trouble", "ZeroDivisionError")
    assert isinstance(e.value.__cause__, ZeroDivisionError) == (placement == "inline")
    assert block.closed.exists() == (when != "prepare")


def test_inline_does_not_work_ahead():
    shared = Count(sizes=(100,))
    graph, _ = diamond(shared, Count(250, (10,)))
    assert graph.run("inline")[shared]["sent"] == 300


class Facts(Check):
    def report(self):
        from threadpoolctl import threadpool_info

        threads = max(pool["num_threads"] for pool in threadpool_info())
        return {"threads": threads, "array": np.arange(3.0), "gain": np.complex64(1j), (1, 2): 3}


def test_groups_share_a_process_and_reports_cross_whole():
    source, first, second, sink = Count(100), Step(), Step(), Facts()
    graph = chain(source, first, second, sink)
    graph.group(first, second)
    result = graph.run()
    pids = [each.pid for each in result.blocks.values()]
    assert pids[1] == pids[2] and len({*pids, os.getpid()}) == 4
    report = result[sink]
    assert report.pop("array").tolist() == [0, 1, 2]
    assert report == {"threads": 1, "gain": 1j, (1, 2): 3}


class SlowToPrepare(Step):
    def prepare(self):
        time.sleep(0.5)


@in_process
def test_progress_is_shown_and_seconds_leave_out_preparing(placement):
    seen, sink = [], Check(pause=0.01)
    began = time.monotonic()
    result = chain(Count(60, (1,)), SlowToPrepare(), sink).run(placement, progress=seen.append)
    assert 0.6 <= result.seconds <= time.monotonic() - began - 0.5
    assert any(0 < status[sink]["frames"] < 60 and not status.finished for status in seen)
