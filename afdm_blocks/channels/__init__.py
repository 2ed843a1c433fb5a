"""Channel models: the paper's, the 3GPP delay profiles, and files of paths."""

from afdm_blocks.channels.base import Fixed, Model
from afdm_blocks.channels.catalog import NAMES, model
from afdm_blocks.channels.files.reader import read_paths

__all__ = ["NAMES", "Fixed", "Model", "model", "read_paths"]
