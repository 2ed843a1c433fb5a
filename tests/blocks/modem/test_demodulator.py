import numpy as np
import pytest

from afdm_blocks import blocks, dsp
from afdm_blocks.runtime import Frames
from tests.blocks import jig


@pytest.mark.parametrize("waveform", [dsp.Waveform(jig.N, 0.123, 0.4, 5), dsp.Otfs(jig.N, 2, 4)])
def test_it_undoes_the_modulator_by_stamp_or_by_argument(waveform):
    sent = blocks.Modulator(waveform).process(jig.at("symbols"))
    bare = Frames(sent.index, sent.data)
    for out in (blocks.Demodulator().process(sent), blocks.Demodulator(waveform).process(bare)):
        np.testing.assert_allclose(out.data, jig.at("symbols").data, atol=1e-5)
        assert out.tags["prefix"] == waveform.prefix


def test_unstamped_frames_name_what_is_missing():
    with pytest.raises(ValueError, match="no 'c1' tag: the modulator"):
        blocks.Demodulator().process(jig.untagged(jig.at("sent"), "c1"))
