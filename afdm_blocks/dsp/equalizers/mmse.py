"""The exact MMSE."""

from afdm_blocks.dsp.equalizers.banded import Banded


class Mmse(Banded):
    """(HᴴH + σn²·I)⁻¹·Hᴴ. It is banded in time by the delay spread, for any waveform."""

    name = "mmse"
