import numpy as np
import pytest

from afdm_blocks.blocks.channel.impairments import TimingOffset
from tests.channels.streams import FRACTIONAL_PATHS, PATHS, noise, stamp_error, through, tone


@pytest.mark.parametrize("samples", [0, 3, 200])
def test_a_whole_offset_shifts_the_stream(samples):
    frames, block = noise(6), TimingOffset(samples)
    out = np.concatenate([block.process(frames[k : k + 1]).data[0] for k in range(6)])
    assert np.array_equal(out, np.pad(frames.data.ravel(), (samples, 0))[: len(out)])
    assert (block.latency, block.reach) == (0, samples)


def test_half_a_sample_keeps_its_energy_and_its_timing():
    frames = tone(0, 1)
    frames.data[0, 1:] = 0
    with pytest.warns(UserWarning, match="5 samples of latency"):
        energy = np.abs(TimingOffset(0.5).process(frames).data[0]) ** 2
    assert energy.sum() == pytest.approx(1)
    assert energy @ np.arange(72) == pytest.approx(5.5)


def test_a_fractional_offset_turns_a_tone():
    frames = tone(0.2, 3)
    ratio = TimingOffset(7.3).process(frames).data[1:] / frames.data[1:]
    assert np.abs(np.angle(ratio * np.exp(2j * np.pi * 0.2 * 7.3))).max() < 0.01


@pytest.mark.parametrize("samples", [4, 0.5, 8.2])
@pytest.mark.parametrize("paths", [PATHS, FRACTIONAL_PATHS])
def test_a_known_offset_is_in_the_stamps(samples, paths):
    sent = noise(4, prefix=30, first=77)
    assert stamp_error(sent, TimingOffset(samples, known=True).process(through(sent, paths))) < 1e-5


def test_the_latency_of_an_unknown_offset_is_in_the_stamps():
    sent = noise(4, prefix=30)
    assert 1e-4 < stamp_error(sent, TimingOffset(1e-3).process(through(sent))) < 1e-2


def test_a_short_prefix_gets_a_warning():
    with pytest.warns(UserWarning, match="prefix of 9 samples, but it is 8"):
        TimingOffset(6).process(through(noise(1)))


def test_lost_frames_are_silence():
    frames, block = noise(3), TimingOffset(4)
    block.process(frames[:1])
    assert not block.process(frames[2:]).data[0, :4].any()
