"""Bits to symbols."""

from afdm_blocks import dsp
from afdm_blocks.kinds import BITS, SYMBOLS
from afdm_blocks.runtime import Block, Frames


class QamMapper(Block):
    """Gray-coded square QAM of unit mean energy, as `dsp.Qam` defines it. It stamps `qam`.

    Args:
        order: 4, 16, 64 or 256.
    """

    inputs = {"bits": BITS}
    outputs = {"symbols": SYMBOLS}
    stateless = True

    def __init__(self, order: int = 4) -> None:
        self._qam = dsp.Qam(order)

    def prepare(self) -> None:
        self._qam.map([0] * self._qam.bits)

    def process(self, bits: Frames) -> Frames:
        return bits.with_data(self._qam.map(bits.data)).with_tags(qam=self._qam.order)
