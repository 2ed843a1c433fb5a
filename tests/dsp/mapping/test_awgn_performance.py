import numpy as np
import pytest

from afdm_blocks import dsp
from afdm_blocks.dsp.mapping.awgn_performance import mean_ber
from tests import dense


@pytest.mark.parametrize("order", [4, 16, 256])
def test_it_equals_the_closed_form_from_dead_streams_to_no_errors(order):
    variances = np.geomspace(1e-7, 1e12, 5000, dtype=np.float32).reshape(-1, 2)
    expected = dense.qam_ber(order, 1 / variances.astype(float)).mean(axis=1)
    assert expected.min() == 0
    np.testing.assert_allclose(mean_ber(dsp.Qam(order), variances), expected, 1e-4, 1e-290)


def test_no_variance_gives_no_errors_and_an_endless_one_gives_half():
    assert mean_ber(dsp.Qam(), np.array([[0], [np.inf]])) == pytest.approx([0, 0.5])
