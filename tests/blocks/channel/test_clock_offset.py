import numpy as np
import pytest

from afdm_blocks.blocks.channel.impairments import ClockOffset
from tests.channels.streams import noise, stamp_error, through, times, tone

pytestmark = pytest.mark.filterwarnings("ignore:.*samples of latency")


@pytest.mark.parametrize("ppm", [500, -500])
def test_a_tone_is_resampled(ppm):
    frames, block = tone(0.2, 200), ClockOffset(ppm, max_drift=8)
    expected = np.exp(2j * np.pi * 0.2 * (times(frames) / (1 + ppm * 1e-6) - block.latency))
    assert np.abs(block.process(frames).data - expected)[1:].max() < 0.01
    assert block.report() == {"timing_resets": 0}


@pytest.mark.parametrize("ppm", [1000, -1000])
@pytest.mark.parametrize("first", [0, 13 * 10**8])
def test_the_drift_starts_again_before_it_passes_its_limit(ppm, first):
    frames, block = tone(1 / 16, 40, first=first), ClockOffset(ppm)
    turned = block.process(frames).data / frames.data * np.exp(2j * np.pi / 16 * block.latency)
    drift = -np.angle(turned[1:, 8:]) * 16 / (2 * np.pi)
    since_reset = (np.arange(1, 40) % 13)[:, None] * 72 + np.arange(64)
    assert np.abs(drift - since_reset * ppm * 1e-6).max() < 0.01
    assert block.report() == {"timing_resets": 3 + (first > 0)}


@pytest.mark.parametrize("ppm", [0, 1e-3, -1e-3, 1e-310])
def test_the_latency_is_in_the_stamps(ppm):
    sent = noise(3, prefix=16)
    assert stamp_error(sent, ClockOffset(ppm).process(through(sent))) < 1e-5


def test_one_frames_drift_must_fit():
    with pytest.raises(ValueError, match="raise max_drift"):
        ClockOffset(1000, max_drift=0.05).process(noise(1))
