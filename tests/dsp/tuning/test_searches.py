import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from afdm_blocks import channels, dsp
from tests import dense
from tests.dsp.cases import cases
from tests.known import CHANNELS, NOISE_VAR


@settings(max_examples=40)
@given(cases(frames=(1, 2)))
def test_fcda_metric_is_the_spread_of_the_dense_inverse(case):
    n, expected = case.waveform.n, []
    for k in range(1, n + 1):
        full = np.array(case._replace(waveform=replace(case.waveform, c1=k / (2 * n))).matrices())
        gram = full.conj().swapaxes(1, 2) @ full + case.noise_var * np.eye(n)
        expected.append(n * np.linalg.inv(gram).diagonal(0, 1, 2).real.var(axis=1).mean())
    np.testing.assert_allclose(dsp.fcda_metric(*case.given), expected, 1e-6, 1e-9)


@pytest.mark.parametrize("name", CHANNELS)
def test_fcda_on_the_known_channels(name):
    known = CHANNELS[name]
    metric = dsp.fcda_metric(known.waveform, known.paths, NOISE_VAR)
    np.testing.assert_allclose(metric[:4], known.fcda_metric, 1e-3)
    chosen = replace(known.waveform, c1=dsp.fcda(known.waveform, known.paths, NOISE_VAR) / 512)
    assert dsp.predicted_ber(chosen, known.paths, NOISE_VAR) == pytest.approx(
        known.mmse_at_fcda, 1e-3
    )


@pytest.mark.parametrize("name", CHANNELS)
def test_hs_jcps_finds_the_optimum_of_the_known_channels(name):
    known = CHANNELS[name]
    found = dsp.hs_jcps(known.waveform, known.paths, NOISE_VAR)
    assert (found.c1_index, found.widths) == (known.c1_index, known.widths)
    assert found.ber == pytest.approx(known.lc_bmmse[0], 1e-3)
    for k, costs in found.rounds.items():
        assert list(costs) == sorted(costs, reverse=True)
        assert costs[-1] == found.by_c1[k].ber


@pytest.mark.parametrize("detector", ["mmse", "zf"])
@pytest.mark.parametrize("n", [23, 32])
def test_searches_match_a_dense_search_of_everything(n, detector):
    gains, delays, dopplers = [0.3j, 0.9, -0.25], [2, 0, 2], [0.7, -0.2, -0.5]
    band, budget, costs = 6, 5, {}
    for k in (1, 2, 3):
        waveform = dsp.Waveform(n, k / (2 * n), 0.1, 2)
        full = dense.channel(waveform, gains, delays, dopplers)
        centres = np.array([1, 0, -1]) + k * np.array(delays)
        for widths in itertools.product(range(4), repeat=3):
            if sum(widths) <= budget and max(centres + widths) - min(centres - widths) <= band:
                kept = dense.channel(waveform, gains, delays, dopplers, widths)
                weights = (
                    np.linalg.inv(kept) if detector == "zf" else dense.mmse_filter(full, 0.02, kept)
                )
                costs[k, widths] = dense.qam_ber(16, dense.sinr(weights, full, 0.02)).mean()
    given = (waveform, dsp.Paths(gains, delays, dopplers), 0.02, band)
    options = {"qam": 16, "budget": budget, "detector": detector}
    best, quick = dsp.exhaustive_search(*given, **options), dsp.hs_jcps(*given, **options)
    assert best.evaluations == len(costs) > quick.evaluations
    assert (best.c1_index, best.widths) == min(costs, key=costs.get)
    assert best.ber == pytest.approx(min(costs.values()), 1e-4)
    assert costs[quick.c1_index, quick.widths] <= 1.05 * best.ber


def test_one_delay_leaves_c1_at_1():
    given = (dsp.Waveform(64, 0, 0, 3), dsp.Paths([1, 0.5], [3, 3], [0.3, -0.8]), 0.02)
    assert dsp.fcda(*given) == dsp.hs_jcps(*given).c1_index == 1


def test_a_band_that_nothing_fits_says_which_would():
    known = CHANNELS["fast"]
    with pytest.raises(ValueError, match="need a band of 5"):
        dsp.hs_jcps(known.waveform, known.paths, NOISE_VAR, band=4)
    assert dsp.hs_jcps(known.waveform, known.paths, NOISE_VAR, band=5).c1_index == 1


def test_a_held_tuning_is_judged_over_its_hold():
    model, rng = channels.model("ntn-3tap", gains="fixed", n=64), np.random.default_rng(0)
    rates = []
    for _ in range(6):
        paths = model.draw(rng)
        stream = paths.at_frames(np.arange(0, 10_000, 157), 64, 6)
        tunings = (dsp.Tuner(band=10).tune(paths, NOISE_VAR, 64, 6, hold) for hold in (1, 10_000))
        rates.append([dsp.predicted_ber(w, stream, NOISE_VAR, widths) for w, widths in tunings])
    first, held = np.array(rates).T
    assert (held < 1.05 * first).all()
    assert held.sum() < first.sum()


def test_fcda_keeps_to_the_band_only_for_lc_bmmse():
    paths = CHANNELS["mild"].paths
    banded = dsp.Tuner(method="fcda").tune(paths, NOISE_VAR, 256, 6)
    assert banded.waveform.c1_index == 5
    assert dsp.band_needed(banded.waveform, paths, banded.widths) <= 16
    free = dsp.Tuner(equalizer="mmse").tune(paths, NOISE_VAR, 256, 6)
    assert (free.waveform.c1_index, free.widths) == (147, None)


@pytest.mark.parametrize("channel", ["tdl-a", "epa"])
def test_many_or_fractional_paths_are_pruned_to_the_whole_band(channel):
    paths = channels.model(channel).draw(np.random.default_rng(0))
    assert dsp.Tuner().tune(paths, NOISE_VAR, 256, 32).widths == dsp.WholeBand(16)


@pytest.mark.parametrize(
    ("tuner", "cause"),
    [
        ({"method": "fcda", "c1_index": 2}, "chooses c1"),
        ({"waveform": "ofdm", "c1_index": 2}, "no c1"),
        ({"equalizer": "one-tap"}, "needs the ofdm"),
        ({"waveform": "otfs", "widths": [1, 1, 1]}, "otfs keeps"),
        ({"pruning": "band", "widths": [1, 1, 1]}, "no widths"),
        ({"widths": [1, 1]}, "give 3 widths"),
        ({"c1_index": 3, "widths": [5, 7, 3]}, "need a band of 17"),
        ({"band": 256}, "band must"),
        ({"band": 65, "pruning": "paths"}, "whole-band pruning"),
    ],
)
def test_impossible_tunings_are_refused(tuner, cause):
    with pytest.raises(ValueError, match=cause):
        dsp.Tuner(**tuner).tune(CHANNELS["mild"].paths, NOISE_VAR, 256, 6)


def test_a_tuner_takes_widths_as_an_array():
    assert dsp.Tuner(widths=np.array([4, 7, 3])) == dsp.Tuner(widths=(4, 7, 3))


@pytest.mark.parametrize("search", [dsp.fcda, dsp.hs_jcps])
def test_otfs_has_no_c1_to_search_for(search):
    with pytest.raises(ValueError, match="has a c1"):
        search(dsp.Otfs(64, 2), dsp.Paths([1, 1], [0, 2], [0, 0]), 0.1)


def test_many_paths_in_a_wide_band_are_not_searched():
    paths = channels.model("ntn-3tap", sinusoids=2).draw(np.random.default_rng(0))
    assert dsp.Tuner(band=33).tune(paths, NOISE_VAR, 256, 6).widths == dsp.WholeBand(33)
    with pytest.raises(ValueError, match="product of 192, got 6 and 33"):
        dsp.hs_jcps(CHANNELS["mild"].waveform, paths, NOISE_VAR, 33)
