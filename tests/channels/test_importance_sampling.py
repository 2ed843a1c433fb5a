import numpy as np
import pytest
from scipy import integrate, special, stats

from afdm_blocks import blocks, channels, dsp
from afdm_blocks.channels import Profile
from afdm_blocks.channels.fading_bounds import mean_matched_filter_bound
from afdm_blocks.channels.importance_sampling import DeepFades, obstacle
from afdm_blocks.dsp.propagation.paths import grid_taps

EQUAL = Profile([0, 1, 2], [0, 0, 0], unit="samples")
RICE = Profile([0], [0], unit="samples", k_db=6)


def bpsk(snr):
    return special.erfc(np.sqrt(snr)) / 2


def three_branches(snr):
    """The textbook's BER of maximal-ratio combining."""
    low = (1 - np.sqrt(snr / (3 + snr))) / 2
    return low**3 * (1 + 3 * (1 - low) + 6 * (1 - low) ** 2)


def rice(snr, k=10**0.6):
    amplitude = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1)))
    return integrate.quad(lambda r: bpsk(snr * r**2) * amplitude.pdf(r), 0, 10 / snr**0.5)[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("profile", "sinusoids", "truth"),
    [(EQUAL, 1, three_branches), (EQUAL, 4, three_branches), (RICE, 1, rice), (RICE, 3, rice)],
)
def test_weighted_draws_give_a_ber_that_plain_ones_would_miss(profile, sinusoids, truth):
    model, rng = DeepFades(channels.model(profile, sinusoids=sinusoids)), np.random.default_rng(1)
    drawn = [model.draw(rng) for _ in range(4000)]
    gains = np.array([paths.gains for paths in drawn])
    energies = np.sum(np.abs(gains @ (drawn[0].delays[:, None] == range(3))) ** 2, axis=1)
    weights = model.weight(gains)
    assert weights.max() <= 6
    for values, wanted in ((1, 1), (energies, 1), (bpsk(1000 * energies), truth(1000))):
        terms = weights * values
        error = terms.std() / len(terms) ** 0.5
        assert abs(terms.mean() - wanted) < 3.5 * error < 0.25 * wanted


def test_weights_are_those_of_a_links_draws():
    model = DeepFades(channels.model("ntn-3tap"))
    fading = blocks.Fading(model, 0.1, seed=9)
    weights = model.weights(9, range(5, 25))
    assert weights == pytest.approx(model.weight([fading.draw(d).gains for d in range(5, 25)]))
    assert weights.min() < 0.01 < 1 < weights.max()


@pytest.mark.parametrize(
    ("channel", "settings", "reason"),
    [
        ("awgn", {}, "does not fade"),
        ("rayleigh", {"gains": "fixed"}, "fixed magnitudes"),
        ("eva", {}, "9 taps"),
        (lambda rng: dsp.Paths([1], [0], [0]), {}, "your own"),
    ],
)
def test_where_it_cannot_help(channel, settings, reason):
    model = channels.model(channel, **settings)
    assert reason in obstacle(model)
    with pytest.raises(ValueError, match=reason):
        DeepFades(model)


def test_the_bound_in_closed_forms():
    snr = np.array([1, 30, 1e3])
    bound = mean_matched_filter_bound(channels.model(EQUAL), 256, 2, 1 / snr)
    assert bound == pytest.approx(three_branches(snr), rel=1e-6)
    bound = mean_matched_filter_bound(channels.model(RICE, speed=0), 256, 4, 0.5 / snr)
    assert bound == pytest.approx([rice(each) for each in snr], rel=1e-5)
    assert mean_matched_filter_bound(channels.model("awgn"), 256, 4, [1]) is None


@pytest.mark.parametrize("order", [16, 64])
def test_the_bound_of_a_qam(order):
    def ber(power):
        return dsp.Qam(order).ber(np.array([100 * power]))[0] * np.exp(-power)

    bound = mean_matched_filter_bound(channels.model("rayleigh"), 256, order, 0.01)
    assert bound == pytest.approx(integrate.quad(ber, 0, 30)[0], rel=1e-4)


def test_the_bound_where_paths_share_samples():
    profile = Profile([0, 0.4, 1.5], [0, -2, -4], unit="samples", k_db=0)
    model, rng = channels.model(profile, n=32, normalized_doppler=0.5), np.random.default_rng(2)
    energies = []
    for paths in (model.draw(rng) for _ in range(3000)):
        taps, grid = grid_taps(paths.delays), np.zeros((32, 32), complex)
        turning = paths.gains * np.exp(-2j * np.pi * paths.dopplers * np.arange(32)[:, None] / 32)
        np.add.at(grid, taps.delays, (turning[:, taps.paths] * taps.weights).T)
        energies.append(np.sum(np.abs(grid) ** 2) / 32)
    bound = mean_matched_filter_bound(model, 32, 2, 0.5)
    assert bound == pytest.approx(bpsk(2 * np.array(energies)).mean(), rel=0.05)
