"""One run on a tone, against Clarke's and Rice's formulas."""

import numpy as np
import pytest
from scipy import fft, special, stats

from afdm_blocks import channels
from afdm_blocks.channels.standard_profiles import PROFILES
from tests.blocks.channel.stream.support import db, through

SLOW = pytest.mark.slow


def autocorrelation(gain, lags):
    spectrum = np.abs(fft.fft(gain, fft.next_fast_len(len(gain) + lags.max()))) ** 2
    return fft.ifft(spectrum)[lags] / (len(gain) - lags)


@pytest.mark.parametrize(
    ("doppler", "count"), [(0.02, 500_000), pytest.param(1e-3, 10**7, marks=SLOW)]
)
def test_one_run_is_rayleigh_with_the_jakes_spectrum(doppler, count):
    """10,000 Doppler periods give a standard error of about 1 % on each figure."""
    gain = through(np.ones(count), "rayleigh", rate=1e6, max_doppler=1e6 * doppler, seed=1)
    assert db(gain) == pytest.approx(0, abs=0.15)
    assert abs(np.mean(gain**2)) < 0.04
    magnitudes = np.abs(gain)
    assert stats.kstest(magnitudes[:: count // 100_000] ** 2, "expon").statistic < 0.012
    assert np.mean(magnitudes < 0.1) == pytest.approx(1 - np.exp(-0.01), rel=0.08)
    lags = np.rint(np.linspace(0, 5, 51) / doppler).astype(int)
    expected = special.j0(2 * np.pi * doppler * lags)
    np.testing.assert_allclose(autocorrelation(gain, lags), expected, atol=0.035)
    for level in (0.3, 1, 1.5):
        crossings = np.count_nonzero((magnitudes[:-1] < level) & (magnitudes[1:] >= level))
        theory = np.sqrt(2 * np.pi) * doppler * level * np.exp(-(level**2))
        assert crossings / count == pytest.approx(theory, rel=0.05)


@pytest.mark.parametrize("doppler", [1e-5, 1e-3, 0.3])
def test_the_gain_has_no_jumps(doppler):
    """A jump, or a kink between knots, would put power beside the Doppler spectrum."""
    gain = through(np.ones(2**19), "rayleigh", rate=1e6, max_doppler=1e6 * doppler)
    power = np.abs(fft.fft(gain * np.kaiser(len(gain), 14))) ** 2
    outside = np.abs(fft.fftfreq(len(gain))) > 1.3 * doppler + 1e-5
    assert power[outside].sum() < 1e-7 * power.sum()


def test_hf_fading_has_a_gaussian_spectrum_of_that_spread():
    gain = through(np.ones(600_000), "rayleigh", rate=100, doppler_spread=2, seed=2)
    lags = np.arange(0, 80, 4)
    expected = np.exp(-2 * (np.pi * 1 * lags / 100) ** 2)
    np.testing.assert_allclose(autocorrelation(gain, lags), expected, atol=0.03)


def test_a_rice_tap_has_its_k_factor_and_its_ray():
    profile = channels.Profile([0], [0], unit="samples", k_db=6)
    gain, k = through(np.ones(400_000), profile, rate=1e3, max_doppler=20), 10**0.6
    rice = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1)))
    assert stats.kstest(np.abs(gain[::10]), rice.cdf).statistic < 0.012
    ray = np.mean(gain * np.exp(-2j * np.pi * 0.7 * 0.02 * np.arange(len(gain))))
    assert abs(ray) ** 2 == pytest.approx(k / (k + 1), rel=0.02)


def test_the_taps_have_their_powers_and_fade_independently():
    """At 100 MS/s, ETU's delays are whole, and twice as long as a link takes."""
    impulses = np.zeros((2500, 512))
    impulses[:, 0] = 1
    responses = through(impulses.ravel(), "etu", rate=100e6, max_doppler=1e5).reshape(-1, 512)
    delays, powers = (
        np.array(PROFILES["etu"].delays) // 10,
        10 ** (np.array(PROFILES["etu"][1]) / 10),
    )
    taps = responses[:, delays] / np.sqrt(powers / powers.sum())
    np.testing.assert_allclose(taps.conj().T @ taps / len(taps), np.eye(9), atol=0.1)
    assert db(np.delete(responses, delays, axis=1)) < -120


def test_sinusoids_of_equal_power_give_unit_power_in_one_run():
    settings = {"rate": 1e3, "max_doppler": 20, "seed": 4}
    assert db(through(np.ones(10**5), "rayleigh", sinusoids=8, **settings)) == pytest.approx(
        0, abs=0.1
    )
    steady = through(np.ones(10**4), "rayleigh", gains="fixed", **settings)
    np.testing.assert_allclose(np.abs(steady), 1, atol=1e-4)
    assert 0 < abs(np.angle(steady[1] / steady[0])) <= 2 * np.pi * 0.02


def test_without_doppler_each_seed_is_one_steady_realization():
    runs = [through(np.ones(9), "rayleigh", rate=1e6, speed=0, seed=seed) for seed in range(200)]
    np.testing.assert_allclose(runs, np.array(runs)[:, :1].repeat(9, axis=1), atol=1e-6)
    assert stats.kstest(np.abs(runs)[:, 0] ** 2, "expon").pvalue > 0.01


@pytest.mark.parametrize("name", channels.NAMES)
def test_every_named_channel_keeps_the_mean_power(name):
    doppler = {} if name == "awgn" else {"max_doppler": 38_400}
    out = through(np.ones(100_000), name, rate=3.84e6, **doppler)
    assert db(out) == pytest.approx(0, abs=0.4)
