"""Channel files, however they were saved."""

from afdm_blocks.channels.files.path_reader import read_paths

__all__ = ["read_paths"]
