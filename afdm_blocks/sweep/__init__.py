"""BER curves from the standard link, on one machine or a cluster. See docs/guides/sweeps.md."""

from afdm_blocks.sweep.dispatch import Progress
from afdm_blocks.sweep.outputs import load
from afdm_blocks.sweep.point import Point
from afdm_blocks.sweep.results import Results
from afdm_blocks.sweep.runner import Interrupted, run

__all__ = ["Interrupted", "Point", "Progress", "Results", "load", "run"]
