import itertools

import pytest

from afdm_blocks import blocks
from tests.blocks.jig import joined


def test_batch_size_and_first_frame_do_not_change_the_bits():
    whole = joined(blocks.BitSource(100, 90, seed=4).generate())
    pieces = list(blocks.BitSource(100, 50, seed=4, batch=7, first=40).generate())
    assert [piece.index for piece in pieces] == list(range(40, 90, 7))
    assert (joined(pieces) == whole[40:]).all()
    assert whole.mean() == pytest.approx(0.5, abs=0.02)


def test_without_a_count_it_goes_on():
    assert len(list(itertools.islice(blocks.BitSource(8, batch=1).generate(), 300))) == 300


@pytest.mark.parametrize("bad", [{"frames": 0}, {"seed": -1}, {"batch": 0}, {"batch": 10**6}])
def test_refusals(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} must"):
        blocks.BitSource(512, **bad)
