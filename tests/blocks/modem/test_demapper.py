import pytest

from afdm_blocks import blocks
from tests.blocks import jig


def test_it_undoes_the_mapper():
    assert (blocks.Demapper().process(jig.at("symbols")).data == jig.at("bits").data).all()


def test_a_negative_llr_is_a_one():
    hard, soft = (blocks.Demapper(soft).process(jig.at("equalized")).data for soft in (False, True))
    assert ((soft < 0) == hard).mean() > 0.995


def test_llrs_need_variances():
    with pytest.raises(ValueError, match="'variances' column"):
        blocks.Demapper(soft=True).process(jig.at("symbols"))
