"""Streaming blocks for affine frequency division multiplexing (AFDM)."""

from afdm_blocks import old_paths

__version__ = "0.3.0"

old_paths.install()
