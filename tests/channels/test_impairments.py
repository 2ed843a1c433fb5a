"""What holds for every impairment block."""

import pickle
from itertools import pairwise

import numpy as np
import pytest

from afdm_blocks import dsp
from afdm_blocks.blocks.channel.impairments import (
    CarrierOffset,
    Clipper,
    ClockOffset,
    PhaseNoise,
    TimingOffset,
)
from afdm_blocks.blocks.stamps import stamped_paths
from afdm_blocks.runtime import Frames
from tests.channels.streams import noise, through

every_block = pytest.mark.parametrize(
    "block",
    [
        CarrierOffset(1234.5, known=True),
        TimingOffset(3),
        TimingOffset(2.3, known=True),
        ClockOffset(700),
        ClockOffset(-900, max_drift=2.5),
        PhaseNoise(300, seed=3, tracked=True),
        Clipper(1),
    ],
    ids=lambda block: type(block).__name__,
)


def fresh(block):
    return pickle.loads(pickle.dumps(block))


@every_block
@pytest.mark.parametrize(("n", "prefix"), [(61, 20), (9, 0)])
@pytest.mark.filterwarnings("ignore:.*need a prefix")
def test_batching_changes_no_bit(block, n, prefix):
    frames = through(noise(70, n, prefix, first=5)).with_tags(noise_var=0.1)
    before = frames.data.copy()
    whole = fresh(block).process(frames)
    assert whole.data.dtype == np.complex64
    assert (whole.index, whole.data.shape, whole.tags["noise_var"]) == (5, before.shape, 0.1)
    assert np.array_equal(frames.data, before)

    pieces = fresh(block)
    pieces.prepare()
    for start, stop in pairwise([0, 1, 2, 2, 9, 10, 27, 60, 70]):
        piece, expected = pieces.process(frames[start:stop]), whole[start:stop]
        assert (piece.index, piece.tags) == (expected.index, expected.tags)
        assert piece.data.tobytes() == expected.data.tobytes()
        assert piece.columns["gains"].tobytes() == expected.columns["gains"].tobytes()


@every_block
def test_frames_without_their_layout_are_refused(block):
    data = np.zeros((2, 10), np.complex64)
    with pytest.raises(ValueError, match="no 'n' tag"):
        fresh(block).process(Frames(0, data))
    with pytest.raises(ValueError, match="12 values a frame"):
        fresh(block).process(Frames(0, data, {"n": 8, "prefix": 4}))


@pytest.mark.parametrize("kind", [CarrierOffset, TimingOffset, ClockOffset, PhaseNoise, Clipper])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30, -1e30, "1", None])
def test_bad_settings_are_refused(kind, value):
    with pytest.raises(ValueError, match="must be a finite number"):
        kind(value)


def test_the_equalizer_undoes_known_offsets():
    waveform = dsp.Waveform(n=63, c1=0.031, c2=0.01, prefix=20)
    symbols = np.exp(0.5j * np.pi * np.random.default_rng(0).integers(4, size=(4, 63)))
    frames = through(Frames(10**6, waveform.modulate(symbols), {"n": 63, "prefix": 20}))
    for block in (CarrierOffset(-20e3, known=True), TimingOffset(1.3, known=True)):
        frames = block.process(frames)
    y = waveform.demodulate(frames.data.astype(complex))
    assert np.abs(dsp.mmse(y, waveform, stamped_paths(frames), 1e-9) - symbols).max() < 0.01
