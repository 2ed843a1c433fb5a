"""The controllers, one to a file, and their searches."""

from afdm_blocks.dsp.tuning.base import Tuning
from afdm_blocks.dsp.tuning.tuner import Tuner

__all__ = ["Tuner", "Tuning"]
