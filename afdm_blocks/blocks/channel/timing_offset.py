"""A constant timing offset."""

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.blocks.channel.impairment import Impairment
from afdm_blocks.checks import choice, real
from afdm_blocks.dsp.propagation import impairments
from afdm_blocks.dsp.propagation.paths import MAX_DELAY, grid_taps
from afdm_blocks.runtime import Frames


class TimingOffset(Impairment):
    """y[t] = x[t − samples − latency], across prefixes, frames and batches.

    A fractional offset is the windowed sinc of `dsp.Paths`. It reads ahead, so an offset below
    5 samples comes with up to 5 whole samples of latency. The latency always goes into the
    stamped paths: the equalizer is off by `samples` and no more.

    Args:
        samples: How late the signal is, 0 to 256.
        known: Fold the offset into the stamped paths too, so that the equalizer undoes it.
            A fractional one makes 12 paths of each.

    Attributes:
        latency: In samples; 0 for a whole offset.
        reach: The samples of prefix that this block needs on top of the channel's.

    >>> from afdm_blocks.testing import run_block
    >>> run_block(TimingOffset(2, known=True)).tags["delays"]  # They were 0, 3, 1
    [2.0, 5.0, 3.0]
    """

    def __init__(self, samples: float, *, known: bool = False) -> None:
        asked = dsp.Paths([1], [real("the timing offset (samples)", samples, 0, MAX_DELAY)], [0])
        applied = asked.causal()
        self.latency = round(applied.delays[0] - asked.delays[0])
        self.reach = applied.reach
        self._known = choice("known", known, (False, True))
        self._taps = grid_taps(applied.delays)
        self._told = self._taps if known else grid_taps(np.array([float(self.latency)]))
        self._history = impairments.History(self.reach)

    def prepare(self) -> None:
        TimingOffset(0.5).process(self._trial())

    def process(self, frames: Frames) -> Frames:
        samples, _, _ = self._unpack(frames)
        if self._known:
            self._known_paths(frames, "known")
        frames = self._stamp_delay(frames, self._told, self.reach)
        stream = self._history.before(samples, frames.index)
        return frames.with_data(impairments.delay(stream, samples.shape, self._taps))
