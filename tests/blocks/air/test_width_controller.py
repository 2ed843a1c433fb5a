import numpy as np

from afdm_blocks import blocks, dsp
from afdm_blocks.blocks.air.controllers import WidthController
from afdm_blocks.blocks.stamps import stamp_paths, stamped_widths
from afdm_blocks.dsp.tuning.ber_cost import Costs
from tests.air import bursts as support

PATHS = dsp.Paths([0.8, 0.4, 0.4j], [4, 5, 7], [0.0, 0.4, -0.1])


def estimated(paths, order=slice(None), start=0, prunes=True):
    paths = dsp.Paths(paths.gains[order], paths.delays[order], paths.dopplers[order])
    frames = stamp_paths(support.at("estimated"), paths.at_frames(np.arange(27), 256, 16))
    return frames.with_tags(prunes=prunes, burst_start=start)


def test_the_widths_are_hs_jcpss_and_follow_their_paths():
    block, frames = WidthController(), estimated(PATHS)
    given = (support.LAYOUT.waveform(3), PATHS.at_frames(np.arange(0, 32, 8), 256, 16))
    least = dsp.hs_jcps(*given, frames.tags["noise_var"], 16, candidates=[3]).ber
    best = stamped_widths(block.process(frames))
    assert best == block.report()["widths"] and dsp.band_needed(*given, best) <= 16
    cost = Costs(*given, frames.tags["noise_var"], dsp.Qam())
    assert cost(best).ber < 1.1 * least < 0.1 * cost([2, 2, 2]).ber
    assert stamped_widths(block.process(estimated(PATHS, [2, 0, 1], 32))) == [
        best[each] for each in (2, 0, 1)
    ]
    moved = dsp.Paths(PATHS.gains, PATHS.delays, [0.4, 0.0, -0.1])
    assert stamped_widths(block.process(estimated(moved, start=64))) != list(best)


def test_many_paths_a_wide_channel_or_no_pruning_keep_the_whole_band():
    many = dsp.Paths(np.full(9, 0.3), np.repeat([4, 5, 6], 3), np.linspace(-0.4, 0.4, 9))
    wide = dsp.Paths([0.8, 0.6], [2, 12], [0, 0.1])
    for frames in (estimated(many), estimated(wide), estimated(PATHS, prunes=False)):
        assert stamped_widths(WidthController().process(frames)) == dsp.WholeBand(16)


def test_the_equalizer_gets_the_bits_with_them():
    samples = support.on_air(support.bursts_of(support.header(2)), PATHS, ppm=0, delay=300)
    block, sink = WidthController(), blocks.BurstBerSink()
    front = blocks.Synchronizer(), blocks.ChannelEstimator("lc-bmmse"), block
    rest = blocks.Demodulator(), blocks.Equalizer(), blocks.GuardRemover(), blocks.Demapper()
    support.through([support.Frames(0, samples)], *front, *rest, sink)
    assert len(block.report()["widths"]) >= 3
    assert sink.report()["frames"] == 64 and sink.report()["ber"] < 1e-3
