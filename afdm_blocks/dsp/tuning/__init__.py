"""The controllers, which choose c1 and the pruning widths, and their searches."""

from afdm_blocks.dsp.tuning.base import Tuning
from afdm_blocks.dsp.tuning.tuner import Tuner

__all__ = ["Tuner", "Tuning"]
