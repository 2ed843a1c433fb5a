import numpy as np
import pytest

from afdm_blocks import blocks
from tests.air import bursts as support


def test_the_data_symbols_remain_with_their_variances():
    frames = blocks.GuardRemover().process(support.at("equalized"))
    errors = np.abs(frames.data - support.at("symbols").data) ** 2
    assert errors.mean() == pytest.approx(frames.columns["variances"].mean(), rel=0.25)
    assert blocks.Demapper(soft=True).process(frames).data.shape == (27, 418)


def test_each_variance_stays_with_its_symbol():
    frames = support.at("equalized")
    out = blocks.GuardRemover().process(frames.with_columns(variances=frames.data.real))
    np.testing.assert_array_equal(out.columns["variances"], out.data.real)
