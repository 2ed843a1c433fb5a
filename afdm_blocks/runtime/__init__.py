"""Frames, blocks and flowgraphs. Nothing here knows of AFDM."""

from afdm_blocks.runtime.block import Block, Kind, Output, Source
from afdm_blocks.runtime.frames import Frames

__all__ = ["Block", "Frames", "Kind", "Output", "Source"]
