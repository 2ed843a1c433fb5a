import numpy as np
import pytest

from afdm_blocks import blocks, dsp
from tests import dense
from tests.blocks import jig


def test_it_uses_and_stamps_the_tuning():
    out = blocks.Modulator().process(jig.at("symbols"), jig.at("tuning"))
    expected = jig.at("symbols").data @ dense.daft(jig.N, 2 / 64, 1 / 64).conj()
    np.testing.assert_allclose(out.data[:, jig.PREFIX :], expected, atol=1e-5)
    assert out.tags.items() >= {"c1": 2 / 64, "prefix": jig.PREFIX, "qam": 16}.items()


def test_with_a_waveform_it_needs_no_tuning():
    block = blocks.Modulator(dsp.Otfs(jig.N, 3))
    assert list(block.inputs) == ["symbols"]
    assert block.process(jig.at("symbols")).data.shape == (jig.FRAMES, jig.N + 3)


def test_frames_of_another_size_are_refused():
    with pytest.raises(ValueError, match="64 values a frame"):
        blocks.Modulator(dsp.Waveform(64, 0, 0, 0)).process(jig.at("symbols"))
