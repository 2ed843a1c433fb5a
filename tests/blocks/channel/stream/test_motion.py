"""The common Doppler shift and the stretching of time, against geometry."""

import numpy as np
import pytest
from scipy import optimize

from afdm_blocks.blocks.channel.stream.block import StreamChannel
from afdm_blocks.runtime import Frames
from tests.blocks.channel.stream.support import db, through, tone

EARTH, GM, LIGHT = 6371e3, 3.986004418e14, 299_792_458


def test_the_doppler_rate_makes_a_chirp():
    t = np.arange(50_000) / 1e4
    out = through(np.ones(len(t)), rate=1e4, doppler_offset=100, doppler_rate=-300)
    np.testing.assert_allclose(out, np.exp(2j * np.pi * (100 * t - 150 * t**2)), atol=1e-5)


@pytest.mark.parametrize(("height", "elevation"), [(600, 90), (600, 30), (1200, 10)])
def test_a_pass_has_the_doppler_of_its_geometry(height, elevation):
    """The satellite circles in the xy plane, and the station is `aside` radians from it."""
    radius, rate = EARTH + 1e3 * height, 200e3

    def seen(seconds, aside):
        angle = np.sqrt(GM / radius**3) * seconds
        up = np.array([np.cos(aside), 0, np.sin(aside)])
        sight = radius * np.array([np.cos(angle), np.sin(angle), 0]) - EARTH * up
        return (distance := np.linalg.norm(sight)), np.degrees(np.arcsin(sight @ up / distance))

    aside = optimize.brentq(lambda each: seen(0, each)[1] - elevation, 0, 1)
    rise = optimize.brentq(lambda seconds: seen(seconds, aside)[1], -1500, 0)
    block = StreamChannel(rate=rate, orbit_height=height, elevation=elevation, carrier=2e9)
    for t in np.linspace(0, -2 * rise - 0.1, 41).round(2):
        out = block.process(Frames(round(t * rate), np.ones(2001, np.complex64))).data
        found = np.angle(out[1:] / out[:-1]).astype(float).mean() * rate / (2 * np.pi)
        closing = (seen(rise + t, aside)[0] - seen(rise + t + 0.01, aside)[0]) / 0.01
        assert found == pytest.approx(2e9 * closing / LIGHT, abs=0.05)


@pytest.mark.parametrize(("shift", "growth"), [(120, 0), (-120, 0), (0, 100)])
def test_time_is_stretched_as_the_passband_signal_would_be(shift, growth):
    """Under water, 15 m/s is 1 % of the speed of sound."""
    rate, carrier, frequency = 48e3, 12e3, 9e3
    settings = {"doppler_offset": shift, "doppler_rate": growth, "carrier": carrier}
    out = through(tone(frequency / rate, np.arange(48_000)), rate=rate, stretch=True, **settings)
    t = np.arange(len(out)) / rate
    sent_at = t + (shift * t + growth / 2 * t**2) / carrier
    assert sent_at[-1] == pytest.approx(1, abs=1.1 / rate)
    expected = tone(carrier + frequency, sent_at) * tone(-carrier, t) * tone(-frequency, 10 / rate)
    assert db((out - expected)[30:]) < -58


def test_a_fast_clock_takes_more_samples_of_a_lower_tone():
    out = through(tone(0.2, np.arange(100_000)), rate=1e6, clock_offset=500)
    assert len(out) in (100_050, 100_051)
    assert db((out - tone(0.2, np.arange(len(out)) / 1.0005 - 10))[30:]) < -58


def test_limits_that_the_stream_runs_into_are_named():
    with pytest.warns(UserWarning, match="passes half the sample rate"):
        through(np.ones(2000), rate=1e3, doppler_rate=300)
    with pytest.warns(UserWarning, match="has set"):
        through(np.ones(9), rate=1e6, orbit_height=600, carrier=2e9, pass_start=800)
    with pytest.raises(ValueError, match="stretched by at most 2%"):
        through(np.ones(2000), rate=1e3, doppler_rate=20, carrier=1e3, stretch=True)
