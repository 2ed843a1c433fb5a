"""The controllers, one to a file, and their searches."""

from afdm_blocks.dsp.tuning.tuner import Tuner, Tuning

__all__ = ["Tuner", "Tuning"]
