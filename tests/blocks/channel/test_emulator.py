import numpy as np
import pytest

from afdm_blocks import blocks, dsp
from afdm_blocks.runtime import Frames
from tests import dense
from tests.blocks import jig


def test_echoes_cross_frames_and_batches_when_the_prefix_is_short():
    paths = dsp.Paths([0.8, 0.5j, 0.3], [0, 7, 2], [0.2, -1.3, 0.5])
    state = jig.state(paths, 0, frames=6, n=8, prefix=1, first=0)
    sent = Frames(0, dense.normal(np.random.default_rng(0), 6, 9).astype(np.complex64))
    emulator = blocks.ChannelEmulator()
    with pytest.warns(UserWarning, match="prefix of 7 samples, but it is 1") as caught:
        out = [emulator.process(sent[a:b], state[a:b]) for a, b in ((0, 1), (1, 2), (2, 6))]
    assert len(caught) == 1
    expected = dense.through(sent.data.ravel(), paths.gains, paths.delays, paths.dopplers, 8, 1)
    np.testing.assert_allclose(jig.joined(out).ravel(), expected, atol=1e-5)


def test_it_adds_and_stamps_the_noise_and_the_paths():
    state = jig.state(noise_var=0.3, frames=2000)
    silence = Frames(state.index, np.zeros((2000, jig.PREFIX + jig.N), np.complex64))
    out = blocks.ChannelEmulator(1).process(silence, state)
    assert out.data.var() == pytest.approx(0.3, rel=0.01)
    assert (out.tags["noise_var"], out.tags["delays"]) == (0.3, [0, 3, 1])
    assert (out.columns["gains"] == state.data).all()


def test_frames_of_another_shape_and_nan_are_refused():
    with pytest.raises(ValueError, match=r"frames of 6 \+ 32 samples"):
        blocks.ChannelEmulator().process(jig.at("sent"), jig.state(prefix=6))
    sent = jig.at("sent")
    sent.data[3, 3] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        blocks.ChannelEmulator().process(sent, jig.at("paths"))
