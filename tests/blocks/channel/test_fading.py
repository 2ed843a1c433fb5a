import itertools

import numpy as np
import pytest

from afdm_blocks import blocks, channels
from tests.blocks import jig


def take(fading, count):
    return list(itertools.islice(fading.generate(), count))


def test_the_default_draw_lasts_a_second():
    fading = blocks.Fading("ntn-3tap", 0.1)
    assert (fading.prefix, fading.hold) == (6, round(3.84e6 / 262))


def test_it_redraws_every_hold_and_can_start_anywhere():
    whole = take(blocks.Fading("ntn-3tap", 0.1, hold=10, seed=2), 3)
    assert [(piece.index, piece.tags["draw"]) for piece in whole] == [(0, 0), (10, 1), (20, 2)]
    assert whole[0].tags["dopplers"] != whole[1].tags["dopplers"]
    late = take(blocks.Fading("ntn-3tap", 0.1, hold=10, seed=2, first=14), 2)
    assert (jig.joined(late) == jig.joined(whole)[14:]).all()


def test_phase_runs_on_through_prefixes_and_holds_for_a_fixed_channel():
    gains = jig.joined(take(blocks.Fading(channels.Fixed(jig.PATHS), 0, n=32, hold=10), 2))
    turns = np.outer(np.arange(len(gains)) * 35 / 32, jig.PATHS.dopplers)
    np.testing.assert_allclose(gains, jig.PATHS.gains * np.exp(-2j * np.pi * turns), atol=1e-9)


def test_a_new_speed_scales_the_same_draw_and_a_bad_one_changes_nothing():
    fading = blocks.Fading("ntn-3tap", 0.1)
    stream = fading.generate()
    before = next(stream).tags
    with pytest.raises(ValueError, match="speed"):
        fading.set(speed=-1, noise_var=0.3)
    assert next(stream).tags == before
    fading.set(speed=250, noise_var=0.2)
    after = next(stream).tags
    assert after["noise_var"] == 0.2
    np.testing.assert_allclose(after["dopplers"], np.array(before["dopplers"]) / 2)


def test_a_channel_longer_than_a_frame_is_refused():
    with pytest.raises(ValueError, match="more than a frame of 8"):
        blocks.Fading("awgn", 0.1, n=8, delay_offset=9)
