"""Readers of channel files: paths, power delay profiles and impulse responses."""

from afdm_blocks.channels.files.table_readers import read_paths

__all__ = ["read_paths"]
