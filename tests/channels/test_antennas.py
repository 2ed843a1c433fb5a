"""Channels between several antennas, against theory."""

import numpy as np
import pytest

from afdm_blocks import channels
from afdm_blocks.blocks.channel.fading import realization_rows
from afdm_blocks.channels.fading_bounds import mean_matched_filter_bound
from afdm_blocks.channels.importance_sampling import DeepFades, obstacle
from tests import dense


def drawn(count=20_000, name="rayleigh", **settings):
    return realization_rows(channels.model(name, **settings), 3, range(count))[0]


def covariance(gains, weights=1.0):
    flat = gains.reshape(len(gains), -1)
    return (flat.T * weights) @ flat.conj() / len(flat)


def test_medium_correlation_is_that_of_3gpp():
    gains = drawn(antennas="2x2", correlation="medium").gains
    np.testing.assert_allclose(covariance(gains)[0], [1, 0.3, 0.9, 0.27], atol=0.025)
    line = drawn(antennas="1x4", correlation="high").gains
    np.testing.assert_allclose(
        covariance(line)[0], 0.9 ** np.array([0, 1 / 9, 4 / 9, 1]), atol=0.025
    )


def test_complex_matrices_give_their_kronecker_product_and_gaussian_gains():
    tx, rx = np.array([[1, 0.6j], [-0.6j, 1]]), np.exp(1j * np.subtract.outer(*[np.arange(3)] * 2))
    gains = drawn(antennas="2x3", correlation=channels.Correlation(tx, rx)).gains
    np.testing.assert_allclose(covariance(gains), np.kron(rx, tx), atol=0.03)
    assert np.mean(np.abs(gains[:, 2, 1]) ** 4) == pytest.approx(2, rel=0.08)


def test_a_line_of_sight_has_its_angles_and_every_pair_unit_power():
    paths = drawn(2000, "tdl-d", antennas="2x3", departure_angle=-90, arrival_angle=30, sinusoids=2)
    ray = paths.gains[0, :, :, 0] / paths.gains[0, 0, 0, 0]
    np.testing.assert_allclose(ray, np.outer([1, 1j, -1], [1, -1]), atol=1e-12)
    np.testing.assert_allclose((np.abs(paths.gains) ** 2).sum(axis=3).mean(axis=0), 1, atol=0.01)


def test_the_bound_and_importance_sampling_follow_the_correlation():
    model = channels.model("rayleigh", antennas="1x2", correlation=0.9)
    plain = (np.abs(realization_rows(model, 0, range(20_000))[0].gains) ** 2).sum(axis=(1, 2, 3))
    bounds = mean_matched_filter_bound(model, 64, 4, [0.5, 1e-3])
    assert bounds[0] == pytest.approx(dense.qam_ber(4, plain / 0.5).mean(), rel=0.03)
    deep = DeepFades(model, 1e-3)
    faded = (np.abs(realization_rows(deep, 0, range(20_000))[0].gains) ** 2).sum(axis=(1, 2, 3))
    weighted = deep.weights(0, range(20_000)) * dense.qam_ber(4, faded / 1e-3)
    assert bounds[1] == pytest.approx(weighted.mean(), rel=0.1)
    assert "12 taps" in obstacle(channels.model("ntn-3tap", antennas="1x4"))


TIMES = np.arange(40) / 14e3
GAINS = dense.normal(np.random.default_rng(0), 3, 2, 2)  # (rx, tx, paths)
TURNING = GAINS[..., None] * np.exp(2j * np.pi * np.outer([400, -150], TIMES))
DELAYS = np.array([0, 3 / 3.84e6])


@pytest.mark.parametrize(
    ("responses", "delays"),
    [
        (TURNING[None, None, :, None], DELAYS[None, None, None]),  # Sionna
        (TURNING[None, :, None], np.broadcast_to(DELAYS, (1, 3, 1, 2, 2))),  # Its ray tracer
        (np.stack([TURNING.real, TURNING.imag])[:, None, :, None], DELAYS[None, None]),
        (TURNING.transpose(3, 2, 1, 0), DELAYS),  # MATLAB
    ],
)
def test_a_replay_keeps_its_antennas(responses, delays):
    replay = channels.Replay(responses, delays, response_rate=14e3)
    paths = channels.model(replay, antennas="2x3").numbered_draw(0, None)
    scale = np.sqrt(np.mean((np.abs(GAINS) ** 2).sum(axis=2)))
    for path, (delay, hertz) in enumerate([(0, 400), (3, -150)]):
        is_it = (paths.delays == delay) & np.isclose(-15e3 * paths.dopplers, hertz, atol=0.1)
        np.testing.assert_allclose(
            paths.gains[..., is_it].sum(axis=2) * scale, GAINS[..., path], atol=1e-4
        )
    with pytest.warns(UserWarning, match="only its first pair of antennas"):
        assert channels.model(replay).numbered_draw(0, None).gains.ndim == 1
    with pytest.raises(ValueError, match="it has the antennas 2x3: give those or fewer, not 2x4"):
        channels.model(replay, antennas="2x4")
