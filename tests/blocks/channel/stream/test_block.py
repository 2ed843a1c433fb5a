"""Noise, impairments, and what `StreamChannel` keeps of a stream."""

import numpy as np
import pytest
from scipy import fft

from afdm_blocks.blocks.channel.stream.block import StreamChannel
from afdm_blocks.runtime import Frames
from afdm_blocks.testing import check_block
from tests.blocks.channel.stream.support import db, through, tone, white

EVERYTHING = {
    **{"rate": 7.68e6, "max_doppler": 9e3, "snr": 20, "doppler_offset": 2e3, "doppler_rate": 1e5},
    **{"carrier_offset": 300, "phase_noise": 50, "timing_offset": 0.3, "iq_gain": 1, "clip": 8},
    **{"amplifier": "rapp", "seed": 5},
}


@pytest.mark.parametrize("more", [{}, {"stretch": True, "carrier": 1e6, "clock_offset": -80}])
def test_a_seed_gives_the_same_bits_however_the_stream_is_cut(more):
    x = white(150_000) * np.repeat([0, 1e-3, 1, 0, 1], [70, 930, 49_000, 333, 99_667])
    cuts = sorted({*range(1, 200), *range(990, 1100, 3), *range(500, 150_000, 4099)})
    whole = through(x, "tdl-d", **EVERYTHING, **more)
    np.testing.assert_array_equal(through(x, "tdl-d", cuts, **EVERYTHING, **more), whole)
    assert db(through(x, "tdl-d", **{**EVERYTHING, "seed": 6}, **more) - whole) > -10


def test_it_keeps_the_contract_of_a_block():
    assert len(check_block(StreamChannel("eva", **EVERYTHING), tolerance=0).data) == 45 * 56


@pytest.mark.parametrize("floor", [0, 0.003])
def test_the_snr_is_against_the_power_while_the_input_is_on(floor):
    """Bursts at −20 dBFS fill a fifth of the time, over silence or a recording's own noise."""
    on = np.arange(400_000) % 10_007 > 8000
    x = 0.1 * white(len(on)) * on + floor * white(len(on), 1)
    noise = (through(x, rate=1e6, snr=10) - x)[9000:]
    assert db(noise[on[9000:]]) == pytest.approx(-30, abs=0.2)
    assert db(noise[~on[9000:]]) == pytest.approx(-30, abs=0.2)


def test_short_bursts_between_zeros_have_their_own_power():
    x = np.arange(200_000) % 1001 < 150
    assert db(through(x, rate=1e6, snr=0) - x) == pytest.approx(0, abs=0.15)


@pytest.mark.parametrize("settings", [{"noise": -33}, {"snr": 13, "signal_power": -20}])
def test_a_stated_level_gives_white_noise_from_the_first_sample(settings):
    noise = through(np.zeros(200_000), rate=1e6, **settings)
    assert db(noise) == pytest.approx(-33, abs=0.05)
    assert db(noise[:1000]) == pytest.approx(-33, abs=0.5)
    correlation = np.abs(fft.ifft(np.abs(fft.fft(noise)) ** 2))
    assert correlation[1:].max() < 0.01 * correlation[0]


@pytest.mark.parametrize("gap", [3, 70_000])
def test_the_channel_runs_on_through_a_counted_gap(gap):
    settings = {"rate": 7.68e6, "max_doppler": 900, "noise": -20, "doppler_rate": 1e5}
    x = white(100_000)
    x[1000 : 1000 + gap] = 0
    block = StreamChannel("eva", **settings)
    before = block.process(Frames(0, x[:1000], {"burst_end": True}))
    after = block.process(Frames(1000 + gap, x[1000 + gap :]))
    assert before.tags == {"burst_end": True, "sample_rate": 7.68e6}
    assert (after.index, after.tags) == (1000 + gap, {"sample_rate": 7.68e6})
    np.testing.assert_array_equal(after.data, through(x, "eva", **settings)[1000 + gap :])


@pytest.mark.parametrize("more", [{}, {"clock_offset": 10_000}])
def test_a_sender_that_restarts_meets_new_fades_and_new_noise(more):
    settings = {"rate": 1e6, "max_doppler": 900, "noise": -20, **more}
    x, block = white(1000), StreamChannel("rayleigh", **settings)
    runs = [block.process(Frames(at, x[at : at + 500].copy())) for _ in range(3) for at in (0, 500)]
    assert [each.index for each in runs[::2]] == [0, 0, 0]
    assert [each.index for each in runs[1::2]] == [each.stop for each in runs[::2]]
    expected = through(np.tile(x, 3), "rayleigh", **settings)
    np.testing.assert_array_equal(np.concatenate([each.data for each in runs]), expected)


def test_a_gap_is_stretched_with_the_samples():
    block = StreamChannel(rate=1e6, clock_offset=10_000)
    assert block.process(Frames(0, white(995))).stop == 1005
    assert block.process(Frames(100_001, white(10))).index == 101_002


def test_iq_imbalance_gives_the_image_of_the_formula():
    times, gain, phase = np.arange(1000), 10 ** (1 / 20), np.radians(5)
    lines = np.abs(fft.fft(through(tone(0.1, times), rate=1, iq_gain=1, iq_phase=5))) ** 2
    cross = 2 * gain * np.cos(phase)
    assert lines[-100] / lines[100] == pytest.approx(
        (1 + gain**2 - cross) / (1 + gain**2 + cross), 1e-4
    )


def test_phase_noise_has_its_linewidth_and_the_carrier_its_offset():
    out = through(np.ones(200_000), rate=1e5, phase_noise=10, carrier_offset=-2e3)
    steps = np.angle(out[1:] / out[:-1])
    assert steps.var() == pytest.approx(2 * np.pi * 10 / 1e5, rel=0.02)
    assert steps.mean() == pytest.approx(-2 * np.pi * 0.02, rel=0.002)


def test_clipping_is_against_the_measured_power():
    x = 0.01 * white(100_000)
    expected = x * np.minimum(1, 0.01 * 10 ** (3 / 20) / np.abs(x))
    assert db((through(x, rate=1, clip=3) - expected)[20_000:]) < db(x) - 50


def test_the_amplifier_acts_between_the_samples():
    """Two tones make third-order products. One of these lies past the band, and must not alias."""

    def two_tones(times):
        return 0.1 * (tone(0.1, times) + tone(0.37, times))

    drive = 10 ** (-3 / 20) / np.sqrt(0.02)
    driven = drive * two_tones(np.arange(16_000) / 16)
    lines = fft.fft(driven / (1 + np.abs(driven) ** 4) ** 0.25 / drive, norm="forward")
    settings = {"rate": 1, "amplifier": "rapp", "backoff": 3}
    assert StreamChannel(**settings).report()["latency_samples"] == 19
    out = through(two_tones(np.arange(51_019)), **settings)[-1000:]
    found = fft.fft(out, norm="forward")
    np.testing.assert_allclose(found[[100, 370, -170]], lines[[100, 370, -170]], atol=1e-4)
    assert abs(found[640 - 1000]) < 0.01 * abs(lines[640])


def test_invalid_samples_are_counted_and_spoil_nothing_else():
    x, block = white(1000), StreamChannel("eva", rate=7.68e6, snr=20)
    x[[5, 600]] = np.nan, np.inf
    out = block.process(Frames(0, x)).data
    x[[5, 600]] = 0
    np.testing.assert_array_equal(out, through(x, "eva", rate=7.68e6, snr=20))
    assert block.report()["samples_invalid"] == 2


def test_the_rate_of_the_samples_wins():
    block = StreamChannel(rate=8, doppler_offset=1)
    with pytest.warns(UserWarning, match="state a rate of 4 S/s"):
        out = block.process(Frames(0, np.ones(3, np.complex64), {"sample_rate": 4.0})).data
    np.testing.assert_allclose(out, [1, 1j, -1], atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"snr": 3, "noise": -3}, "give only one"),
        ({"snr": np.nan}, "snr"),
        ({"max_doppler": 3, "doppler_spread": 1}, "give only one"),
        ({"doppler_spread": 1, "sinusoids": 8}, "Jakes"),
        ({"max_doppler": 6e5}, "half the sample rate"),
        ({"orbit_height": 600}, "give carrier"),
        ({"orbit_height": 600e3, "carrier": 2e9}, r"orbit_height \(km\)"),
        ({"stretch": True, "carrier": 1e3, "doppler_offset": 30}, "2% of the carrier"),
        ({"delay_spread": 300}, "delay_spread"),
        ({"delay_spread": 1}, "past the limit"),
        ({"sinusoids": 45}, "at most 44"),
        ({"amplifier": "tube"}, "rapp"),
    ],
)
def test_bad_settings_are_refused_at_once(settings, words):
    with pytest.raises(ValueError, match=words):
        StreamChannel("tdl-a", rate=1e6, **settings)


@pytest.mark.parametrize(
    ("channel", "settings"),
    [
        ("eva", {"carrier": 2.4}),
        ("eva", {"carrier": 12e3, "speed": 9}),
        ("awgn", {"carrier": 2, "orbit_height": 600}),
    ],
)
def test_a_carrier_that_is_no_radio_wave_gets_a_warning(channel, settings):
    with pytest.warns(UserWarning, match="radio wave of only"):
        StreamChannel(channel, rate=1e6, **settings)


@pytest.mark.parametrize("name", ["max_doppler", "speed", "backoff", "elevation", "signal_power"])
def test_a_setting_without_effect_gets_a_warning(name):
    with pytest.warns(UserWarning, match=f"{name} has no effect"):
        StreamChannel(rate=1e6, **{name: 10})
