"""The contract's checks must fail for blocks that break it."""

import threading

import numpy as np
import pytest

from afdm_blocks import blocks
from afdm_blocks.kinds import SAMPLES
from afdm_blocks.runtime import Block
from afdm_blocks.testing import check_block, run_block


class Given(Block):
    inputs = outputs = {"samples": SAMPLES}

    def __init__(self, work, **attributes):
        self.work, self.seen, self.calls = work, 0, 0
        vars(self).update(attributes)

    def process(self, frames):
        out = self.work(self, frames)
        self.seen, self.calls = self.seen + len(frames), self.calls + 1
        return out


class Counting(Given):
    def report(self):
        return {"calls": self.calls}


def by_count(self, f):
    return f.with_data(f.data + np.arange(self.seen, self.seen + len(f), dtype="f4")[:, None])


@pytest.mark.parametrize(
    ("block", "words"),
    [
        (Given(lambda _, f: f.with_data(f.data.astype(complex))), "ports.*complex128"),
        (Given(lambda _, f: None), "gave no frames"),
        (Given(lambda _, f: f.with_columns(x=np.full(len(f), np.nan))), "NaN"),
        (Given(lambda _, f: f.data), "ports.*not Frames"),
        (Given(lambda _, f: f.with_data(f.data / f.data.std())), "cut into batches.*data"),
        (Given(lambda _, f: f.with_tags(size=len(f))), "cut into batches.*tags"),
        (Given(lambda _, f: f[1:]), "cut into batches.*frame numbers"),
        (Counting(lambda _, f: f), "cut into batches.*report, calls"),
        (Given(lambda _, f: f.with_tags(taps=np.ones(3))), "cannot cross the wire"),
        (Given(lambda _, f: f.with_data(f.data * np.nan)), "NaN"),
        (Given(lambda _, f: f.with_tags(x=np.random.default_rng().random())), "seed"),
        (Given(lambda _, f: f, lock=threading.Lock()), "cannot be sent"),
        (Given(by_count, stateless=True), "not stateless"),
    ],
)
def test_a_broken_contract_is_named(block, words):
    with pytest.raises(AssertionError, match=words):
        check_block(block)


def test_a_block_with_memory_keeps_it_and_is_left_unused():
    block = Given(by_count)
    assert check_block(block, np.zeros((3, 1))).data.tolist() == [[0], [1], [2]]
    assert block.seen == 0


def test_a_block_runs_on_given_arrays_and_tags():
    block = Counting(by_count)
    outcome = run_block(block, np.ones((5, 1)), tags={"n": 1}, batch=2)
    assert (outcome.data.ravel().tolist(), outcome.tags) == ([1, 2, 3, 4, 5], {"n": 1})
    assert outcome.report == {"calls": 3}
    assert run_block(blocks.Equalizer()).column("variances").shape == (45, 32)
    assert len(run_block(blocks.BitSource(8, batch=3)).data) == 15
    with pytest.raises(ValueError, match="has the inputs"):
        run_block(blocks.Modulator(), np.ones((1, 8)))
