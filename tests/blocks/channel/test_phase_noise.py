import numpy as np
import pytest

from afdm_blocks.blocks.channel.impairments import PhaseNoise
from tests.channels.streams import noise, stamp_error, through, tone

RATE = 64 * 15e3


def test_the_carrier_has_a_lorentzian_line():
    out = PhaseNoise(20e3).process(tone(0, 5000)).data.ravel()
    assert np.abs(np.abs(out) - 1).max() < 1e-6
    for lag in (1, 5, 15, 40):
        correlation = np.mean(out[lag:] * out[:-lag].conj())
        assert abs(correlation - np.exp(-np.pi * 20e3 * lag / RATE)) < 0.02


def test_the_phase_takes_the_same_steps_between_frames_as_inside_them():
    out = PhaseNoise(100).process(tone(0, 3000)).data
    for later, earlier in ((out[1:, 0], out[:-1, -1]), (out[:, 1:], out[:, :-1])):
        assert np.var(np.angle(later / earlier)) == pytest.approx(2 * np.pi * 100 / RATE, rel=0.08)


def test_the_phase_walks_on_through_lost_frames():
    late = tone(0, 1, first=100)
    phases = [np.angle(PhaseNoise(5, seed=seed).process(late).data[0, 0]) for seed in range(400)]
    assert np.var(phases) == pytest.approx(2 * np.pi * 5 * 7200 / RATE, rel=0.2)


def test_tracking_leaves_only_the_wander_inside_a_frame():
    sent = noise(2000)
    assert stamp_error(sent, PhaseNoise(2, tracked=True).process(through(sent))) < 0.15
    assert stamp_error(sent, PhaseNoise(2).process(through(sent))) > 1
