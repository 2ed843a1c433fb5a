"""The link over an emulated channel: its settings, its flowgraph and its results."""

from afdm_blocks.link.emulated.link import MAX_BATCH_SAMPLES, Link
from afdm_blocks.link.emulated.results import Result, Tuned

__all__ = ["MAX_BATCH_SAMPLES", "Link", "Result", "Tuned"]
