import numpy as np
import pytest

from afdm_blocks.dsp.mapping.catalog import CONSTELLATIONS
from afdm_blocks.dsp.mapping.soft_demapper import SoftDemapper, scatter_variances

NAMES = ["bpsk", "qpsk", "8psk", "16qam", "32apsk", "256qam"]


def noisy(points, variance, shape, rng):
    noise = rng.normal(0, np.sqrt(variance / 2), (*shape, 2)) @ [1, 1j]
    return (rng.choice(points.points, shape) + noise).astype(np.complex64)


@pytest.mark.parametrize("name", NAMES)
def test_they_are_those_of_bayes_rule(name):
    points, rng = CONSTELLATIONS.find(name), np.random.default_rng(0)
    symbols, variances = noisy(points, 0.2, (3, 900), rng), rng.uniform(0.1, 1, (3, 900))
    priors = rng.normal(0, 4, (3, 900, points.bits)).astype(np.float32)
    labels = np.array([[*map(int, f"{i:0{points.bits}b}")] for i in range(len(points.points))])
    logs = -(np.abs(symbols[..., None] - points.points) ** 2) / variances[..., None]
    weights = np.exp(logs - priors @ labels.T)
    weights /= weights.sum(axis=-1, keepdims=True)
    means = weights @ points.points

    beliefs = SoftDemapper(points, symbols, variances.astype(np.float32), priors.reshape(3, -1))
    wanted = np.log(weights @ (1 - labels) / (weights @ labels)) - priors
    np.testing.assert_allclose(beliefs.extrinsic_llrs(), wanted.reshape(3, -1), atol=1e-3)
    spreads = weights @ np.abs(points.points) ** 2 - np.abs(means) ** 2
    np.testing.assert_allclose(beliefs.posterior(), (means, spreads), atol=1e-4)


@pytest.mark.parametrize("variance", [0.01, 0.3])
@pytest.mark.parametrize("name", ["qpsk", "8psk", "16qam"])
def test_the_scatter_gives_the_variance(name, variance):
    points = CONSTELLATIONS.find(name)
    symbols = noisy(points, variance, (2, 20_000), np.random.default_rng(1))
    found = scatter_variances(points, symbols, np.array([0, 5]))
    assert found[:, 0] == pytest.approx([variance, 5], rel=0.08)
