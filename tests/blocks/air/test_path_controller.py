import numpy as np
import pytest

from afdm_blocks import blocks, dsp
from afdm_blocks.blocks.stamps import stamp_paths
from tests.air import bursts as support


def estimated(delays, **tags):
    paths = dsp.Paths([0.7, 0.7], delays, [0.45, -0.45]).at_frames(np.arange(27), 256, 16)
    return stamp_paths(support.at("estimated"), paths).with_tags(**tags)


@pytest.mark.parametrize(
    ("delays", "equalizer", "allowed"),
    [
        ([4, 5], "mmse", range(2, 13)),
        ([4, 10], "mmse", [2, 3]),
        ([0, 16], "mmse", [2]),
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


def test_behind_lc_bmmse_it_makes_hs_jcpss_choice():
    frames = estimated([4, 7], equalizer="lc-bmmse")
    judged = dsp.Paths(frames.columns["gains"][::8], [4, 7], [0.45, -0.45])
    given = (support.LAYOUT.waveform(3), judged, frames.tags["noise_var"])
    best = dsp.hs_jcps(*given, 16, candidates=range(2, 6)).c1_index
    assert blocks.PathController().process(frames).tags["c1_index"] == best
    assert best != dsp.fcda(*given, range(2, 6))


def test_among_many_paths_it_takes_the_least_ber_of_the_whole_band():
    rng, delays = np.random.default_rng(3), np.repeat([4, 5, 6], 3)
    paths = dsp.Paths(support.noise(9, 3) / 3, delays, rng.uniform(-0.4, 0.4, 9))
    frames = stamp_paths(support.at("estimated"), paths.at_frames(np.arange(27), 256, 16))
    choice = blocks.PathController().process(frames.with_tags(equalizer="lc-bmmse"))
    judged, y = paths.at_frames(np.arange(0, 32, 8), 256, 16), np.ones((4, 256))
    bers = {}
    for k in range(2, 9):
        given = (y, support.LAYOUT.waveform(k), judged, frames.tags["noise_var"], "lc-bmmse")
        variances = dsp.equalize(*given, widths=dsp.WholeBand(16), exact=True).variances
        bers[k] = dsp.Qam().ber(1 / variances).mean()
    assert bers[choice.tags["c1_index"]] < 1.2 * min(bers.values()) < 0.5 * max(bers.values())
