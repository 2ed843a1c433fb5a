import numpy as np
import pytest

from afdm_blocks import blocks, dsp
from afdm_blocks.blocks.stamps import stamp_paths
from tests import air as support


def estimated(delays, **tags):
    paths = dsp.Paths([0.7, 0.7], delays, [0.45, -0.45]).at_frames(np.arange(27), 256, 16)
    return stamp_paths(support.at("estimated"), paths).with_tags(**tags)


@pytest.mark.parametrize(
    ("delays", "equalizer", "allowed"),
    [
        ([4, 5], "mmse", range(2, 13)),
        ([4, 10], "mmse", [2, 3]),
        ([0, 16], "mmse", [2]),
        ([4, 7], "lc-bmmse", [2, 3, 4]),
    ],
)
def test_it_makes_fcdas_choice_among_what_guard_and_band_allow(delays, equalizer, allowed):
    frames = estimated(delays, equalizer=equalizer)
    judged = dsp.Paths(frames.columns["gains"][::8], delays, [0.45, -0.45])
    best = dsp.fcda(support.LAYOUT.waveform(3), judged, frames.tags["noise_var"], allowed)
    assert blocks.PathController().process(frames).tags == {"c1_index": best, "stream": 11}


def test_it_chooses_once_a_period():
    block = blocks.PathController(period=3)
    chosen = [block.process(estimated([4, 5])) is not None for _ in range(5)]
    assert chosen == [True, False, False, True, False]
