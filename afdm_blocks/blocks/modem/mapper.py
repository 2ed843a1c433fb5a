"""Bits to symbols."""

from afdm_blocks import dsp
from afdm_blocks.dsp.mapping.qam import as_constellation
from afdm_blocks.kinds import BITS, SYMBOLS
from afdm_blocks.runtime import Block, Frames


class QamMapper(Block):
    """Gray-coded square QAM of unit mean energy, as `dsp.Qam` defines it. It stamps `qam`.

    Args:
        order: 4, 16, 64 or 256; or a `dsp.Constellation`, which is stamped as `constellation`.

    Attributes:
        constellation: The one that it maps to.

    >>> from afdm_blocks.testing import run_block
    >>> run_block(QamMapper(4), [[0, 1]]).data.round(2)
    array([[0.71-0.71j]], dtype=complex64)
    """

    inputs = {"bits": BITS}
    outputs = {"symbols": SYMBOLS}
    stateless = True
    per_frame_tags = True

    def __init__(self, order: int | dsp.Constellation = 4) -> None:
        self.constellation = as_constellation(order)

    def prepare(self) -> None:
        self.constellation.map([0] * self.constellation.bits)

    def process(self, bits: Frames) -> Frames:
        return bits.with_data(self.constellation.map(bits.data)).with_tags(
            **self.constellation.tags()
        )
