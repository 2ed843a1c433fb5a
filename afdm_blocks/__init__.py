"""Streaming blocks for affine frequency division multiplexing (AFDM)."""

__version__ = "0.2.0"
