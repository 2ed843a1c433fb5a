"""The paper's receiver."""

from afdm_blocks.dsp.equalizers.banded import Banded


class LcBmmse(Banded):
    """The MMSE of the pruned channel, with what was pruned counted as noise."""

    name = "lc-bmmse"
    prunes = True
