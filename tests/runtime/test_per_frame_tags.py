"""Batches in which some tags have a value for each frame."""

import numpy as np
import pytest

from afdm_blocks.runtime import Block, Frames, Source
from tests.runtime.toys import NUMBERS, chain

LENGTHS = [1, 3, 90, 1, 5]


class Steps(Source):
    outputs = {"out": NUMBERS}

    def generate(self):
        step = np.repeat(np.arange(len(LENGTHS)), LENGTHS)
        frames = Frames(10, np.arange(100), {"step": "replaced", "same": 1})
        yield frames.with_frame_tags(step=step // 2, pair=np.stack([step * 0.0, step % 2], 1))


class Taker(Block):
    inputs = {"in": NUMBERS}
    per_frame_tags = True

    def __init__(self):
        self.seen = []

    def process(self, frames):
        self.seen.append((frames.index, len(frames), frames.tags, sorted(frames.frame_tags)))


class Heir(Taker):
    per_frame_tags = False


PLAIN = [
    (10 + sum(LENGTHS[:i]), length, {"same": 1, "step": i // 2, "pair": [0, i % 2]}, [])
    for i, length in enumerate(LENGTHS)
]


@pytest.mark.parametrize("placement", ["inline", "threads"])
def test_only_a_class_that_says_so_gets_them(placement):
    source, taker, heir = Steps(), Taker(), Heir()
    graph = chain(source, taker)
    graph.connect(source, heir)
    graph.run(placement)
    assert taker.seen == [(10, 100, {"same": 1}, ["pair", "step"])]
    assert heir.seen == PLAIN


def test_a_block_that_names_some_tags_gets_batches_cut_where_another_changes():
    taker = Taker()
    taker.per_frame_tags = {"pair"}
    chain(Steps(), taker).run("inline")
    spans = [(10, 4), (14, 91), (105, 5)]
    assert taker.seen == [(*s, {"same": 1, "step": i}, ["pair"]) for i, s in enumerate(spans)]


def test_per_frame_gives_rows_of_either_kind_of_tag():
    frames = next(Steps().generate())[3:5].with_tags(shared=[1, 2])
    assert frames.per_frame("step").tolist() == [0, 1]
    assert frames.per_frame("shared").tolist() == [[1, 2], [1, 2]]


def test_they_never_reach_another_host(port):
    source, taker = Steps(), Taker()
    graph = chain(source, taker)
    graph.part("tx", source)
    graph.part("rx", taker, address=f"127.0.0.1:{port}")
    for running in [graph.start("threads", part=part) for part in ("rx", "tx")]:
        running.wait(10)
    assert taker.seen == PLAIN
