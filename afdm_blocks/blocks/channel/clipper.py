"""An amplifier that saturates."""

from afdm_blocks.blocks.channel.impairment import Impairment
from afdm_blocks.checks import real
from afdm_blocks.dsp.propagation import impairments
from afdm_blocks.runtime import Frames


class Clipper(Impairment):
    """y = x·min(1, A/|x|): linear up to the magnitude A, with the phase kept beyond it.

    The power that is clipped off is not made up, so Eb/N0 refers to the signal before clipping.

    Args:
        backoff_db: 20·log10(A): how far saturation is above the modulator's mean power of 1.

    >>> from afdm_blocks.testing import run_block
    >>> run_block(Clipper(0), [[0.5, 2j]], tags={"n": 2, "prefix": 0}).data
    array([[0.5+0.j, 0. +1.j]], dtype=complex64)
    """

    def __init__(self, backoff_db: float) -> None:
        self._limit = 10 ** (real("backoff_db", backoff_db, -60, 60) / 20)

    def prepare(self) -> None:
        self.process(self._trial())

    def process(self, frames: Frames) -> Frames:
        samples, _, _ = self._unpack(frames)
        return frames.with_data(impairments.clip(samples, self._limit))
