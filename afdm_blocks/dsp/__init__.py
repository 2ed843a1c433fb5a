"""The mathematics: arrays in, arrays out."""

from afdm_blocks.dsp.paths import Paths

__all__ = ["Paths"]
