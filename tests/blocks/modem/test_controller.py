import itertools

import pytest

from afdm_blocks import blocks, dsp
from tests.blocks import jig


def test_it_tunes_once_for_each_draw():
    controller = blocks.Controller(band=8)
    for paths in itertools.islice(blocks.Fading("ntn-3tap", 0.02, n=64, hold=20).generate(), 3):
        first = dsp.Paths(paths.data[0], paths.tags["delays"], paths.tags["dopplers"])
        waveform, widths = dsp.Tuner(band=8).tune(first, 0.02, 64, 6, hold=20)
        for piece in (paths[:5], paths[5:]):
            out = controller.process(piece)
            assert (out.index, len(out)) == (piece.index, len(piece))
            assert (out.tags["c1"], out.tags["widths"]) == (waveform.c1, list(widths))
    assert controller.report() == {"tunings": 3}


def test_new_noise_or_new_gains_alone_retune():
    controller, state = blocks.Controller(c1_index=1), jig.state()
    for paths in (state, jig.state(noise_var=0.2), state, state.with_data(state.data * [1, 2, 1])):
        controller.process(paths)
    assert controller.report() == {"tunings": 4}


def test_settings_take_effect_on_the_next_batch():
    controller, state = blocks.Controller(band=8), jig.state()
    before = controller.process(state[:5]).tags
    with pytest.raises(ValueError, match="need a band of 3"):
        controller.set(band=2)
    assert controller.process(state[5:10]).tags == before
    controller.set(equalizer="mmse")
    after = controller.process(state[10:]).tags
    assert (after["equalizer"], after["widths"]) == ("mmse", None)
