import pickle

import numpy as np
import pytest
from scipy import special, stats

from afdm_blocks import channels, dsp
from afdm_blocks.channels.standard_profiles import PROFILES

RATE = 256 * 15e3


def draws(model, count):
    """Gains, delays and Dopplers, each with a row a draw."""
    rng = np.random.default_rng(7)
    drawn = [model.draw(rng) for _ in range(count)]
    return (np.array([getattr(p, name) for p in drawn]) for name in ("gains", "delays", "dopplers"))


def one(name, **settings):
    return channels.model(name, **settings).draw(np.random.default_rng(7))


@pytest.mark.parametrize("name", channels.NAMES)
@pytest.mark.parametrize("settings", [{}, {"delay_offset": 0.4, "sinusoids": 3}])
def test_draws_are_causal_of_unit_power_and_within_reach(name, settings):
    model = pickle.loads(pickle.dumps(channels.model(name.upper(), gains="fixed", **settings)))
    rng = np.random.default_rng(0)
    drawn = [model.draw(rng) for _ in range(20)]
    assert max(paths.reach for paths in drawn) == model.reach
    for paths in drawn:
        assert len(paths) == model.path_count
        assert paths.causal() is paths
        assert np.sum(np.abs(paths.gains) ** 2) == pytest.approx(1)
    assert model.random == (name != "awgn")
    assert np.array_equal(model.draw(np.random.default_rng(0)).gains, drawn[0].gains)


@pytest.mark.parametrize("name", PROFILES)
def test_rms_delay(name):
    fixed = {"epa": 43.1, "eva": 356.7, "etu": 990.9}
    paths = one(name, gains="fixed", delay_spread=None if name in fixed else 1e-6)
    rms = np.sqrt(np.cov(paths.delays, aweights=np.abs(paths.gains) ** 2, ddof=0)) / RATE
    expected = fixed.get(name, 994 if name == "tdl-d" else 1000)
    assert rms * 1e9 == pytest.approx(expected, rel=1e-3)


def test_the_papers_channel():
    model = channels.model("ntn-3tap")
    gains, delays, dopplers = draws(model, 4000)
    powers = 10 ** (np.array([0, -4.675, -6.482]) / 10)
    assert model.reach == 6
    assert np.mean(np.abs(gains) ** 2, axis=0) == pytest.approx(powers / powers.sum(), rel=0.05)
    assert np.abs(np.corrcoef(gains.T) - np.eye(3)).max() < 0.05
    assert (np.diff(delays) > 0).all()
    _, counts = np.unique(delays, axis=0, return_counts=True)
    assert len(counts) == 35
    assert stats.chisquare(counts).pvalue > 0.01
    assert np.abs(dopplers).max() * 15e3 == pytest.approx(4170, abs=1)


@pytest.mark.parametrize("sinusoids", [1, 8])
def test_flat_fading_is_rayleigh_with_a_j0_autocorrelation(sinusoids):
    model = channels.model("rayleigh", max_doppler=1500, sinusoids=sinusoids)
    gains, _, dopplers = draws(model, 6000)
    tap = gains.sum(axis=1)
    assert stats.kstest(np.abs(tap), stats.rayleigh(scale=0.5**0.5).cdf).pvalue > 0.01
    assert stats.kstest(np.angle(tap), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01
    for seconds in np.linspace(0, 1.5e-3, 12):
        later = (gains * np.exp(-2j * np.pi * dopplers * 15e3 * seconds)).sum(axis=1)
        assert abs(np.mean(later * tap.conj()) - special.j0(2 * np.pi * 1500 * seconds)) < 0.04
    # 4-QAM at an Eb/N0 of 5
    ber = np.mean(special.erfc(np.sqrt(5) * np.abs(tap))) / 2
    assert ber == pytest.approx((1 - np.sqrt(5 / 6)) / 2, rel=0.07)


@pytest.mark.parametrize(
    ("name", "k_db"), [("ntn-tdl-c", 10.224), ("ntn-tdl-d", 11.707), ("tdl-d", 13.3), ("tdl-e", 22)]
)
def test_a_line_of_sight_tap_is_rice(name, k_db):
    gains, delays, dopplers = draws(channels.model(name, max_doppler=3000, sinusoids=2), 2000)
    first_tap = gains[:, delays[0] == delays[0, 0]].sum(axis=1)
    k, ray = 10 ** (k_db / 10), abs(gains[0, 0])
    rice = stats.rice(np.sqrt(2 * k), scale=ray / np.sqrt(2 * k))
    assert stats.kstest(np.abs(first_tap), rice.cdf).pvalue > 0.01
    assert dopplers[:, 0] == pytest.approx(-0.7 * 3000 / 15e3)


@pytest.mark.parametrize("name", ["awgn", "ntn-3tap", "tdl-d"])
def test_offsets_are_common_to_all_paths(name):
    plain, moved = one(name), one(name, doppler_offset=30e3, delay_offset=7)
    assert moved.dopplers == pytest.approx(plain.dopplers - 2)
    assert np.diff(moved.delays) == pytest.approx(np.diff(plain.delays))
    assert moved.delays[0] == 7 + (plain.delays[0] if name == "ntn-3tap" else 0)


def test_the_largest_doppler_in_spacings():
    given = one("eva", spacing=30e3, normalized_doppler=2, speed=3)
    assert np.array_equal(given.dopplers, one("eva", spacing=30e3, max_doppler=60e3).dopplers)


def test_whole_dopplers_are_the_same_draws_rounded_before_the_offset():
    settings = {"normalized_doppler": 2, "doppler_offset": 1500}
    gains, _, plain = draws(channels.model("ntn-3tap", **settings), 1000)
    same, _, whole = draws(channels.model("ntn-3tap", integer_doppler=True, **settings), 1000)
    assert np.array_equal(gains, same)
    assert whole + 0.1 == pytest.approx(np.rint(plain + 0.1))
    shares = np.unique(whole, return_counts=True)[1] / whole.size
    edges = np.arccos([-1, -0.75, -0.25, 0.25, 0.75, 1]) / np.pi
    assert shares == pytest.approx(-np.diff(edges), abs=0.02)


def test_rounding_all_doppler_away_gets_a_warning():
    with pytest.warns(UserWarning, match=r"every shift to 0.*0\.278"):
        assert not one("eva", integer_doppler=True).dopplers.any()


def test_a_fixed_model_keeps_its_paths_but_makes_them_causal():
    model = channels.Fixed(dsp.Paths([2, 1j], [3, 0.5], [0.1, 0]))
    paths = model.draw(np.random.default_rng(0))
    assert (paths.gains.tolist(), paths.delays.tolist(), model.reach) == ([2, 1j], [8, 5.5], 11)
    with pytest.raises(ValueError, match="one frame"):
        channels.Fixed(dsp.Paths([[1], [1]], [0], [0]))


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("tdl-z", {}, "no channel 'tdl-z'.*ntn-3tap"),
        ("", {}, "no channel"),
        (None, {}, "no channel"),
        ("missing.csv", {}, "missing.csv: cannot read"),
        ("eva", {"delay_spread": 1e-7}, "leave delay_spread out"),
        ("tdl-a", {"delay_spread": 300}, "seconds"),
        ("tdl-a", {"delay_spread": 1e-4}, "past the limit.*delay_spread"),
        ("etu", {"spacing": 480e3}, "past the limit.*sample rate"),
        ("tdl-a", {"sinusoids": 45}, "at most 44"),
        ("ntn-3tap", {"sinusoids": 0}, "sinusoids"),
        ("ntn-3tap", {"gains": "rice"}, "rayleigh, fixed"),
        ("ntn-3tap", {"max_doppler": 1e9}, "past the limit.*max_doppler"),
        ("ntn-3tap", {"max_doppler": 1, "normalized_doppler": 1}, "give only one"),
        ("ntn-3tap", {"normalized_doppler": -1}, "normalized_doppler"),
        ("ntn-3tap", {"integer_doppler": "no"}, "integer_doppler"),
        ("ntn-3tap", {"delay_offset": 249}, "lower delay_offset"),
        ("awgn", {"doppler_offset": 1e300}, "lower doppler_offset"),
        ("awgn", {"delay_offset": -1}, "delay_offset"),
        *(
            ("tdl-a", {setting: np.nan}, setting)
            for setting in ("n", "spacing", "carrier", "speed", "max_doppler", "delay_spread")
        ),
    ],
)
def test_refusals(name, settings, message):
    with pytest.raises(ValueError, match=message):
        channels.model(name, **settings)
