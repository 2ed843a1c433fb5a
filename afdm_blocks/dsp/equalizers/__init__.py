"""The equalizers and detectors, and the one call that runs any of them."""

from afdm_blocks.dsp.equalizers.call import EQUALIZERS, equalize

__all__ = ["EQUALIZERS", "equalize"]
