import itertools

import numpy as np
import pytest
from scipy import special, stats

from afdm_blocks import dsp
from afdm_blocks.dsp.propagation.random_streams import random_bits, random_noise
from tests import dense


@pytest.fixture(params=[4, 16, 64, 256])
def qam(request):
    return dsp.Qam(request.param)


def alphabet(qam):
    labels = np.array(list(itertools.product([0, 1], repeat=qam.bits)))
    return labels, qam.map(labels)[:, 0].astype(complex)


def test_unit_energy_and_one_bit_between_neighbours(qam):
    labels, points = alphabet(qam)
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    distance = np.abs(points[:, None] - points) + 9 * np.eye(qam.order)
    first, second = np.nonzero(distance < 1.01 * distance.min())
    side = round(qam.order**0.5)
    assert len(first) == 4 * side * (side - 1)
    assert ((labels[first] != labels[second]).sum(axis=1) == 1).all()


def test_decisions_and_soft_values_match_a_sum_over_all_points(qam):
    labels, points = alphabet(qam)
    rng = np.random.default_rng(0)
    z, variance = dense.normal(rng, 300).astype(np.complex64), rng.uniform(0.01, 0.5, 300)
    distance = np.abs(z[:, None] - points) ** 2
    assert (qam.decide(z) == labels[distance.argmin(axis=1)].ravel()).all()
    np.testing.assert_allclose(qam.squared_distances(z), distance.min(axis=1), atol=1e-5)

    metric = -distance / variance[:, None]
    zeros, ones = (special.logsumexp(metric[..., None], 1, labels == bit) for bit in (0, 1))
    np.testing.assert_allclose(qam.llrs(z, variance), (zeros - ones).ravel(), 1e-4, 1e-3)
    weights = special.softmax(metric, axis=1)
    mean, spread = qam.posterior(z, variance)
    np.testing.assert_allclose(mean, weights @ points, atol=1e-4)
    np.testing.assert_allclose(spread, weights @ abs(points) ** 2 - abs(mean) ** 2, atol=1e-4)


def test_ber_matches_the_closed_form(qam):
    snr = np.array([0, 0.1, 1, 10, 100, 1000])
    np.testing.assert_allclose(qam.ber(snr), dense.qam_ber(qam.order, snr), rtol=1e-9)
    assert qam.ber(0) == pytest.approx(0.5)


@pytest.mark.parametrize("bits", [[0, 1, 1], [0, 2], [0.5, 1.0], [-1, 0]])
def test_what_is_not_whole_symbols_of_bits_is_refused(bits):
    with pytest.raises(ValueError, match="bits"):
        dsp.Qam(4).map(bits)


def test_noise_is_white_circular_and_gaussian_into_its_tail():
    noise = random_noise(3, 5, 8000, 500, 2.0).ravel()
    for part in (noise.real, noise.imag):
        assert stats.kstest(part[:200_000], "norm").pvalue > 0.01
    expected = 2 * noise.size * 2 * stats.norm.sf(4)
    assert abs(np.sum(np.abs(noise.view(np.float32)) > 4) - expected) < 4 * expected**0.5
    for lag in (1, 500, 500 * 32):
        assert abs(np.vdot(noise[lag:], noise[:-lag])) / noise.size < 0.005
    assert abs(np.mean(noise**2)) < 0.005


def test_draws_depend_on_seed_and_frame_alone():
    assert (random_bits(1, 0, 100, 70)[31:66] == random_bits(1, 31, 35, 70)).all()
    assert (random_noise(1, 0, 100, 9, 1)[31:66] == random_noise(1, 31, 35, 9, 1)).all()
    assert np.mean(random_bits(1, 0, 100, 512) != random_bits(2, 0, 100, 512)) == pytest.approx(
        0.5, abs=0.01
    )
