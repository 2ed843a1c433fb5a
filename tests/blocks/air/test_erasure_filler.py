import pytest

from afdm_blocks import blocks
from tests.air import bursts as support


@pytest.mark.parametrize(("stopping", "lost"), [(False, 990), (True, 5)])
def test_missing_frames_reach_the_sink_with_half_their_bits_wrong(stopping, lost):
    filler, sink = blocks.ErasureFiller(support.LAYOUT, 1000, seed=support.SEED), blocks.BerSink()
    filler.stopping = stopping
    support.through([support.at("data")[5:15]], filler, sink)
    assert filler.report() == {"frames_lost": lost}
    assert (sink.report()["frames"], sink.report()["frames_lost"]) == (lost + 10, 0)
    for name in ("ber", "predicted_ber"):
        assert sink.report()[name] == pytest.approx(0.5 * lost / (lost + 10), rel=0.05)
