import numpy as np
import pytest

from afdm_blocks import channels, dsp
from afdm_blocks.dsp.tuning.fast_ber_cost import PARTS, FastCosts
from afdm_blocks.link import Link
from tests import dense
from tests.known import CHANNELS, NOISE_VAR


def both_bers(paths, noise_var, hold):
    """Of the controller's choice and of the exact search's, over the whole hold."""
    given, stream = (paths, noise_var, 256, 6, hold), paths.at_frames(range(hold), 256, 6)
    tunings = (dsp.Tuner().tune(*given, exact=each) for each in (False, True))
    return [dsp.predicted_ber(w, stream, noise_var, widths) for w, widths in tunings]


@pytest.mark.parametrize(
    ("n", "k", "delays"),
    [(128, 3, [0, 2, 5]), (128, 0, [4, 1, 4]), (128, 1, [3, 3, 3]), (131, 1, [2, 1, 32])],
)
def test_quick_variances_are_those_of_the_dense_filter(n, k, delays):
    gains, dopplers, widths = np.array([8, 5j, -3]), [0.3, -1.4, 0.5], (4, 0, 2)
    waveform, noise_var = dsp.Waveform(n, k / (2 * n), 0.1, 32), 2.0
    full = dense.channel(waveform, gains, delays, dopplers)
    kept = dense.channel(waveform, gains, delays, dopplers, widths)
    expected = 1 / dense.sinr(dense.mmse_filter(full, noise_var, kept), full, noise_var)
    costs = FastCosts(n, dsp.Paths([gains], delays, dopplers), noise_var, 4)
    other, found = costs.variances([(k + 1, 1, 1, 1), (k, *widths)], slice(PARTS))
    # One frame fills the lanes with all its streams, each once or twice.
    misses = np.abs(found[:, None] / expected - 1)
    assert max(misses.min(axis=0).max(), misses.min(axis=1).max()) < 1e-4
    assert found.mean() == pytest.approx(expected.mean(), 0.02)
    assert other.mean() != pytest.approx(expected.mean(), 0.02)


def test_quick_costs_take_fractional_delays_and_rows_of_gains():
    paths = dsp.Paths([0.8, 0.5j], [6.3, 8], [0.2, -0.3]).at_frames([0, 5, 11, 12], 128, 14)
    waveform, costs = dsp.Waveform(128, 1 / 256, 0, 14), FastCosts(128, paths, NOISE_VAR, 3)
    expected = 1 / dsp.stream_sinr(waveform, paths, NOISE_VAR, (2, 3))
    found = costs.variances([(1, 2, 3)], slice(PARTS)).reshape(-1, 4)
    np.testing.assert_allclose(found.mean(axis=0), expected.mean(axis=1), 2e-3)


def test_each_widths_loss_is_the_pruned_power():
    paths, waveform = dsp.Paths([[0.5j]], [2], [-1.3]), dsp.Waveform(128, 1 / 256, 0, 2)
    expected = [dsp.pruned_power(waveform, paths, [width]) for width in range(5)]
    np.testing.assert_allclose(FastCosts(128, paths, NOISE_VAR, 4).lost.T, expected, 1e-9)


@pytest.mark.parametrize("name", CHANNELS)
def test_screening_finds_the_optimum_of_the_known_channels(name):
    known = CHANNELS[name]
    waveform, widths = dsp.Tuner().tune(known.paths, NOISE_VAR, 256, 6)
    assert (waveform.c1_index, widths) == (known.c1_index, known.widths)


@pytest.mark.slow
@pytest.mark.parametrize(("waveform", "ebn0"), [("afdm", 8), ("afdm", 22), ("ofdm", 15)])
def test_screening_loses_under_one_per_cent_of_the_ber(waveform, ebn0):
    model, rng = channels.model("ntn-3tap", n=128), np.random.default_rng(0)
    tuner, noise_var = dsp.Tuner(waveform=waveform, band=12), dsp.Qam().noise_var(ebn0)
    totals = np.zeros(2)
    for _ in range(8):
        paths = model.draw(rng)
        stream = paths.at_frames(range(16), 128, 6)
        for exact in (False, True):
            chosen, widths = tuner.tune(paths, noise_var, 128, 6, 16, exact=exact)
            assert dsp.band_needed(chosen, paths, widths) <= 12 >= sum(widths)
            totals[int(exact)] += dsp.predicted_ber(chosen, stream, noise_var, widths)
    assert totals[0] == pytest.approx(totals[1], 0.01)


@pytest.mark.parametrize(
    ("paths", "ebn0"),
    [
        (dsp.Paths([0.45, 0.48, 0.18], [0, 3, 5], [-0.12, -0.08, -0.23]), 25),
        (dsp.Paths([0.79, 0.6, 0.25], [1, 2, 4], [-0.12, -0.21, 0.25]), 12),
    ],
)
def test_the_descent_leaves_the_widths_that_lose_least_where_others_are_better(paths, ebn0):
    quick, exact = both_bers(paths, dsp.Qam().noise_var(ebn0), hold=4)
    assert quick < 1.01 * exact


@pytest.mark.parametrize("number", [6, 297])
def test_a_minimum_that_screens_poorly_is_still_judged(number):
    link = Link(hold=32, ebn0=25, seed=1)
    quick, exact = both_bers(link.fading.draw(number), link.noise_var, hold=32)
    assert quick < 1.01 * exact


@pytest.mark.parametrize(
    ("paths", "noise_var", "band"),
    [
        (dsp.Paths([0, 0], [0, 1], [0.1, 0.2]), 0, 4),
        (dsp.Paths([1, 0.5], [0, 1], [0, 0]), 0, 4),
        (dsp.Paths([1, 0.5], [0, 1], [0.1, 0.3]), 0, 4),
        (dsp.Paths([1, 0.5], [0, 1], [0.1, 0.3]), 1e6, 4),
        (dsp.Paths([1, 0.5], [0, 1], [0.1, 0.3]), 0.02, 1),
        (dsp.Paths([1, 0.5], [0.5, 1], [0.1, 0.3]), 0.02, 16),
        (dsp.Paths([1, 0.5], [0, 60], [0.1, 0.3]), 0.02, 64),
        (dsp.Paths([1], [0], [0.3]), 0.02, 0),
    ],
)
def test_extreme_channels_are_tuned_as_well_as_by_the_exact_search(paths, noise_var, band):
    tuner = dsp.Tuner(band=band, pruning="paths")
    tunings = (tuner.tune(paths, noise_var, 128, 60, exact=exact) for exact in (False, True))
    quick, exact = (dsp.predicted_ber(w, paths, noise_var, widths) for w, widths in tunings)
    assert quick == pytest.approx(exact, 0.01)


def test_a_links_tune_is_the_exact_search():
    link = Link(seed=56, subcarriers=128, ebn0=5)
    paths, tuning, _, _ = link.tune()
    best = dsp.hs_jcps(tuning.waveform, paths, link.noise_var)
    assert (tuning.waveform.c1_index, tuning.widths) == (best.c1_index, best.widths)
    assert dsp.Tuner().tune(paths, link.noise_var, 128, 6) != tuning, "this draw tells them apart"
