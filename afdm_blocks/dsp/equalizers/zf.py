"""Zero forcing."""

from afdm_blocks.dsp.equalizers.banded import Banded


class Zf(Banded):
    """The MMSE's solve without its noise term."""

    name = "zf"
    _detector = "zf"
