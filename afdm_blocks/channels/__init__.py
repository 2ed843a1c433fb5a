"""Channel models: the paper's, the 3GPP delay profiles, and files or profiles of one's own."""

from afdm_blocks.channels.base import Fixed, Model
from afdm_blocks.channels.catalog import NAMES, model
from afdm_blocks.channels.files.reader import read_paths
from afdm_blocks.channels.profile import Profile

__all__ = ["NAMES", "Fixed", "Model", "Profile", "model", "read_paths"]
