"""Symbols to bits or to LLRs."""

from afdm_blocks import dsp
from afdm_blocks.blocks.stamps import stamped_constellation
from afdm_blocks.checks import finite
from afdm_blocks.kinds import BITS, LLRS, SYMBOLS
from afdm_blocks.runtime import Block, Frames


class Demapper(Block):
    """The inverse of `QamMapper`, for the constellation that is stamped on the frames.

    Args:
        soft: Give exact LLRs, ln P(0)/P(1), from the equalizer's variances. The output is then
            `llrs` and not `bits`.
    """

    inputs = {"symbols": SYMBOLS}
    stateless = True
    _takes_mixed = True

    def __init__(self, soft: bool = False) -> None:
        self._soft = soft
        self.outputs = {"llrs": LLRS} if soft else {"bits": BITS}

    def prepare(self) -> None:
        dsp.Qam().decide([1])
        dsp.Qam().llrs([1], 1)

    def process(self, frames: Frames) -> Frames:
        qam, symbols = stamped_constellation(frames), finite("symbols", frames.data)
        columns = dict(frames.columns)
        variances = columns.pop("variances", None)
        if not self._soft:
            return Frames(frames.index, qam.decide(symbols), frames.tags, columns)
        if variances is None:
            raise ValueError("LLRs need a 'variances' column: the equalizer stamps it")
        return Frames(frames.index, qam.llrs(symbols, variances), frames.tags, columns)
