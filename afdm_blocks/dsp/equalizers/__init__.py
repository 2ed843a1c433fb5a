"""The receivers, one to a file."""

from afdm_blocks.dsp.equalizers.call import EQUALIZERS, equalize

__all__ = ["EQUALIZERS", "equalize"]
