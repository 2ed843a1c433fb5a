import numpy as np
import pytest

from afdm_blocks import blocks, testing
from afdm_blocks.runtime import Frames
from tests.blocks import jig


def test_it_undoes_the_mapper():
    assert (blocks.Demapper().process(jig.at("symbols")).data == jig.at("bits").data).all()


def test_a_negative_llr_is_a_one():
    hard, soft = (blocks.Demapper(soft).process(jig.at("equalized")).data for soft in (False, True))
    assert ((soft < 0) == hard).mean() > 0.995


def test_llrs_need_variances():
    with pytest.raises(ValueError, match="'variances' column"):
        blocks.Demapper(soft=True).process(jig.at("symbols"))


def test_llrs_have_the_size_that_the_likelihoods_give():
    # For 4-QAM, ln P(0)/P(1) = 2·√2·y/σ².
    frames = Frames(
        0, np.array([[0.5 - 0.25j]], "c8"), {"qam": 4}, {"variances": np.array([[0.1]])}
    )
    llrs = testing.run_block(blocks.Demapper(soft=True), frames).data
    np.testing.assert_allclose(llrs, [[8**0.5 * 5, -(8**0.5) * 2.5]], rtol=1e-5)
