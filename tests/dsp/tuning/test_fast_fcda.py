import numpy as np
import pytest

from afdm_blocks import channels, dsp
from afdm_blocks.dsp.tuning import fast_fcda
from afdm_blocks.dsp.tuning.fast_fcda import fast_metrics
from tests.known import NOISE_VAR


def draws(channel, count, **settings):
    model, rng = channels.model(channel, **settings), np.random.default_rng(0)
    return [model.draw(rng) for _ in range(count)]


@pytest.mark.parametrize(
    ("n", "paths"),
    [
        (128, dsp.Paths([1, 0.7j], [3, 4], [0.2, -0.3])),
        (128, dsp.Paths([3e-3, 2e-3j, 1e-3, -2e-3], [32, 0, 7, 7], [0.2, -1.3, 0, 2.5])),
        (256, draws("ntn-3tap", 1)[0].at_frames([0, 9, 70], 256, 6)),
        (256, draws("tdl-c", 1)[0]),
        (256, draws("tdl-c", 1, sinusoids=8)[0]),
        (256, dsp.Paths([1, 0.3j, 0.2], [0, 50, 7], [0.2, -0.3, 0])),
        (256, dsp.Paths([1, 0.01], [0, 3], [0.02, -0.03])),
        (512, draws("ntn-3tap", 1, sinusoids=3)[0]),
    ],
)
def test_the_quick_metric_is_the_exact_one(n, paths):
    noise_var = NOISE_VAR * np.abs(paths.gains).max() ** 2
    exact = dsp.fcda_metric(dsp.Waveform(n, 0, 0, 32), paths, noise_var)
    (quick,) = fast_metrics(n, [paths], noise_var)
    np.testing.assert_allclose(quick, exact, 1e-3, 1e-7 * exact.max())


@pytest.mark.parametrize("noise_var", [0.1, NOISE_VAR])
def test_skipping_what_has_decayed_changes_no_choice(noise_var, monkeypatch):
    many = draws("tdl-c", 200, sinusoids=4)
    quick = np.array(fast_metrics(256, many, noise_var))
    monkeypatch.setattr(fast_fcda, "_FLOOR", 0.0)
    whole = np.array(fast_metrics(256, many, noise_var))
    np.testing.assert_array_equal(quick.argmin(axis=1), whole.argmin(axis=1))
    np.testing.assert_allclose(quick.min(axis=1), whole.min(axis=1), 5e-3)
    best, second = np.sort(whole)[:, :2].T
    is_close = second < 1.002 * best
    assert is_close.any() and (quick != whole).any()
    np.testing.assert_array_equal(quick[is_close], whole[is_close])


def test_a_draws_metric_does_not_depend_on_the_draws_beside_it():
    many = draws("ntn-3tap", 120)
    together = fast_metrics(128, many, NOISE_VAR)
    alone = [fast_metrics(128, [paths], NOISE_VAR)[0] for paths in many]
    np.testing.assert_array_equal(together, alone)


@pytest.mark.parametrize(
    ("n", "noise_var", "hold", "settings"),
    [
        (256, NOISE_VAR, 1, {"equalizer": "mmse"}),
        (128, NOISE_VAR, 1000, {"equalizer": "ep"}),
        (128, NOISE_VAR, 1, {"method": "fcda", "pruning": "band"}),
        (128, 1e-4, 1, {"equalizer": "mmse"}),  # Single precision serves only the weak draws.
        (128, 0, 1, {"equalizer": "mmse"}),
        (130, NOISE_VAR, 1, {"equalizer": "mmse"}),
    ],
)
def test_the_controller_chooses_as_fcda_does(n, noise_var, hold, settings):
    tuner, flat = dsp.Tuner(**settings), dsp.Paths([1, 1j], [2, 2], [0.1, 0.3])
    many = [*draws("ntn-3tap", 20), flat, dsp.Paths([1, 0.5], [0, 70], [0.1, 0.3])]
    exact = [tuner.tune(paths, noise_var, n, 70, hold, exact=True) for paths in many]
    assert tuner.tune_realizations(many, noise_var, n, 70, hold) == exact
