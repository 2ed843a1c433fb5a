"""The general constellation, and square QAM's fast forms held to it."""

import numpy as np
import pytest

from afdm_blocks import dsp
from tests import dense


@pytest.mark.parametrize("order", [4, 16, 64, 256])
def test_qam_does_what_its_points_do(order):
    rng, fast = np.random.default_rng(order), dsp.Qam(order)
    plain = dsp.Constellation(fast.points)
    bits = rng.integers(0, 2, (2, 3, 200 * fast.bits))
    y = (fast.map(bits) + 0.2 * dense.normal(rng, 2, 3, 200)).astype("c8")
    variances = rng.uniform(0.02, 0.3, y.shape)
    np.testing.assert_array_equal(plain.map(bits), fast.map(bits))
    np.testing.assert_array_equal(plain.decide(y), fast.decide(y))
    np.testing.assert_allclose(plain.llrs(y, variances), fast.llrs(y, variances), 1e-4, 1e-4)
    np.testing.assert_allclose(plain.posterior(y, variances), fast.posterior(y, variances), 0, 1e-4)
    np.testing.assert_allclose(plain.squared_distances(y), fast.squared_distances(y), 0, 1e-6)
    np.testing.assert_allclose(plain.scatter_curve[0], fast.scatter_curve[0], 0.06, 1e-9)
    sinr = np.append(0, np.geomspace(1e-3, 40 * order, 50))
    np.testing.assert_allclose(plain.ber(sinr), dense.qam_ber(order, sinr), rtol=3e-3)


def test_tags_give_back_the_same_points():
    points = dsp.Constellation(dense.normal(np.random.default_rng(0), 8), "mine")
    assert dsp.Constellation.from_tag(points.tags()["constellation"]) == points


@pytest.mark.parametrize("points", [[1], [1, 1], [1, 0, -1], [1, np.nan], [[1, -1]], [0, 0], {}])
def test_what_is_no_constellation_is_refused(points):
    with pytest.raises(ValueError, match="constellation"):
        dsp.Constellation(points)
