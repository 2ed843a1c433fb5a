import numpy as np
import pytest
from scipy import special

from afdm_blocks.blocks.channel.impairments import Clipper
from tests.channels.streams import noise


@pytest.mark.parametrize("backoff_db", [-3, 0, 4])
def test_gaussian_samples_follow_bussgang(backoff_db):
    frames, limit = noise(3000), 10 ** (backoff_db / 20)
    x, y = frames.data, Clipper(backoff_db).process(frames).data
    power = 1 - np.exp(-(limit**2))
    gain = power + np.sqrt(np.pi) / 2 * limit * special.erfc(limit)
    assert np.mean(np.abs(y) ** 2) == pytest.approx(power, rel=0.01)
    assert np.mean(y * x.conj()) == pytest.approx(gain, rel=0.01)
    assert np.abs(y).max() == pytest.approx(limit)
    assert np.abs(np.angle(y / x)).max() < 1e-6
    assert np.array_equal(y[np.abs(x) < limit], x[np.abs(x) < limit])
