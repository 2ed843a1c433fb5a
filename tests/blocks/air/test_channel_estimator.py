import numpy as np
import pytest

from afdm_blocks import blocks
from afdm_blocks.blocks.stamps import stamped_paths
from tests.air import bursts as support
from tests.blocks import jig


def test_it_stamps_what_the_emulator_would_and_reports_the_paths():
    block = blocks.ChannelEstimator()
    (frames,) = block.process(support.at("synchronized"))
    assert len(frames) == len(stamped_paths(frames).gains) == 27
    paths = block.report()["paths"]
    assert [path["delay"] for path in paths] == [0, 2, 6]
    powers = np.abs(support.PATHS.gains) ** 2
    assert [path["power_db"] for path in paths] == pytest.approx(10 * np.log10(powers), abs=0.3)
    physical = [block.report()["carrier_offset"] - path["doppler"] for path in paths]
    assert physical == pytest.approx(2 - support.PATHS.dopplers, abs=0.003)


def test_every_equalizer_follows_and_ep_gains_as_it_should():
    samples = support.on_air(support.bursts_of(support.header(4, c1_index=2)), snr=11)
    errors = {
        name: support.receive(samples, equalizer=name)["bit_errors"]
        for name in ("ep", "mmse", "lc-bmmse", "zf")
    }
    assert errors["ep"] < 0.6 * errors["mmse"]
    assert 100 < errors["mmse"] < errors["lc-bmmse"] < 2 * errors["mmse"] < errors["zf"]


def test_a_burst_that_lacks_a_frame_is_dropped():
    frames = support.at("synchronized")
    assert support.through([frames[:5], frames[6:]], blocks.ChannelEstimator()) == []


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="one-top"):
        blocks.ChannelEstimator("one-top")
    with pytest.raises(ValueError, match="the synchronizer stamps it"):
        list(blocks.ChannelEstimator().process(jig.at("received")))
