"""Fixed paths, files and replays, against the sum of their exponentials."""

import numpy as np
import pytest

from afdm_blocks import channels, dsp
from afdm_blocks.blocks.channel.stream.block import StreamChannel
from tests.blocks.channel.stream.support import db, through, tone, white

TIMES = np.arange(40_000)


@pytest.mark.parametrize("delay", [0.03, 0.25, 0.5, 3.77, 9.5, 300.4])
def test_a_fractional_delay_is_right_over_80_percent_of_the_band(delay):
    latency = StreamChannel(rate=1, delay_offset=delay).report()["latency_samples"]
    assert latency == max(0, 10 - np.ceil(delay))
    response = through(np.arange(400) == 0, rate=1, delay_offset=delay)
    frequencies = np.linspace(-0.4, 0.4, 321)
    found = tone(-frequencies[:, None], np.arange(400) - delay - latency) @ response
    assert 20 * np.log10(np.abs(found - 1).max()) < -58


def test_no_channel_changes_nothing():
    np.testing.assert_array_equal(through(white(1000), rate=1e6), white(1000))


def test_a_file_of_paths_with_20_ms_of_echo(tmp_path):
    file = tmp_path / "echo.csv"
    file.write_text("delay_ms,doppler_hz,gain_re,gain_im\n0,3,1,0\n20,-70,0,0.5\n10.01,0,0.2,0\n")
    expected = sum(
        gain * tone(shift / 48e3, TIMES) * tone(0.11, TIMES - delay)
        for gain, delay, shift in ((1, 0, 3), (0.5j, 960, -70), (0.2, 480.48, 0))
    )
    out = through(tone(0.11, TIMES), file, cuts=range(100, 40_000, 333), rate=48e3)
    assert np.abs(out - expected)[1000:].max() < 3e-4


@pytest.mark.parametrize(
    ("heading", "late", "settings"),
    [("delay_ms", 20, {}), ("delay", 960, {}), ("Normalized delay", 2, {"delay_spread": 0.01})],
)
def test_a_profile_in_a_file_may_be_long_too(tmp_path, heading, late, settings):
    (tmp_path / "hf.csv").write_text(f"{heading},power_db\n0,0\n{late},0\n")
    response = through(TIMES == 0, tmp_path / "hf.csv", rate=48e3, doppler_spread=1, **settings)
    assert np.flatnonzero(response).tolist() == [0, 960]


def test_normalized_dopplers_have_the_links_sign_and_spacing(tmp_path):
    (tmp_path / "one.csv").write_text("delay,doppler,gain_re,gain_im\n700,0.5,1,0\n")
    for channel, delay in ((tmp_path / "one.csv", 700), (dsp.Paths([1], [2], [0.5]), 2)):
        out = through(np.ones(2000), channel, rate=1e5, spacing=1e3)
        expected = tone(-500 / 1e5, TIMES[:2000]) * (TIMES[:2000] >= delay)
        np.testing.assert_allclose(out, expected, atol=1e-4)


def test_a_users_random_channel_is_one_realization_and_says_so():
    def echo(rng):
        return dsp.Paths([np.exp(2j * np.pi * rng.random())], [3], [0])

    with pytest.warns(UserWarning, match="keeps the first"):
        runs = [through(np.ones(9), echo, rate=1e6, seed=seed) for seed in (1, 2)]
    np.testing.assert_allclose(np.abs(runs), [[0] * 3 + [1] * 6] * 2, atol=1e-6)
    assert runs[0][-1] != runs[1][-1]


@pytest.mark.parametrize(("shift", "rate"), [(1000, 3.84e6), (1000, 48e3), (-5000, 1e6)])
def test_a_replayed_tone_has_no_phase_jumps_even_past_its_end(tmp_path, shift, rate):
    h = tone(shift, np.arange(200)[:, None] / 14e3)
    np.savez(tmp_path / "tone.npz", h=h, delays_s=[0.0], response_rate=14e3)
    times = np.arange(int(0.06 * rate)) / rate
    with pytest.warns(UserWarning, match="the replay ends after 0.01429 s"):
        out = through(np.ones(len(times)), tmp_path / "tone.npz", rate=rate)
    error = out / tone(shift, times)
    assert np.abs(np.angle(error[1:] / error[:-1], deg=True)).max() < 0.02
    assert db(error - 1) < -88


def test_a_replay_follows_each_tap_and_joins_its_ends_smoothly():
    def taps(t):
        return np.stack([tone(400, t) + 0.5 * tone(-130, t), 0.7 * tone(-150, t)], 1)

    h = taps(np.arange(700) / 14e3)
    replay = channels.Replay(h, [1e-6, 401e-6], response_rate=14e3)
    x, scale = white(40_000), np.sqrt(np.mean(np.sum(np.abs(h) ** 2, axis=1)))
    gains = taps(TIMES / 1e6) / scale
    expected = gains[:, 0] * x + gains[:, 1] * np.pad(x, (400, 0))[:-400]
    assert db((through(x, replay, rate=1e6) - expected)[1000:]) < -70
    with pytest.warns(UserWarning, match="mirrored"):
        long = through(np.ones(400_000), replay, rate=1e6)[400:]
    assert np.abs(np.diff(long)).max() < 1.1 * 2 * np.pi * (400 + 65 + 105) / 1e6 / scale
    assert db(long) == pytest.approx(0, abs=0.4)


def test_the_seed_chooses_among_separate_responses():
    replay = channels.Replay([[[1, 0]], [[0.6j, 0.8]]])
    with pytest.warns(UserWarning, match="2 separate sequences"):
        found = [through([1, 0], replay, rate=1e6, seed=seed) for seed in (0, 1)]
    np.testing.assert_allclose(found, [[1, 0], [0.6j, 0.8]], atol=1e-6)


def test_a_weak_sequence_says_how_weak_it_is():
    """Its power of 0.02 is against a mean of 1."""
    replay = channels.Replay([[[1.98**0.5 * 1j, 0]], [[0.1j, 0.1]]])
    with pytest.warns(UserWarning, match=r"number 1, at -17\.0 dB"):
        assert db(through([1, 0], replay, rate=1e6, seed=1)) == pytest.approx(-20, abs=0.01)


def test_a_replay_that_is_too_fast_for_the_stream_gets_a_warning():
    replay = channels.Replay(tone(400, np.arange(200)[:, None] / 14e3), [0], response_rate=14e3)
    StreamChannel(replay, rate=900)
    with pytest.warns(UserWarning, match="Doppler reaches 400 Hz, past half"):
        StreamChannel(replay, rate=600)


def test_a_replay_with_antennas_gives_its_first_pair():
    gains = np.reshape([1j, 5, 5, 5], (1, 1, 2, 2))
    with pytest.warns(UserWarning, match="a stream has one antenna"):
        np.testing.assert_allclose(through([1], channels.Replay(gains, [0]), rate=1), [1j], 1e-6)
