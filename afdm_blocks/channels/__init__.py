"""Channel models: that of Mao et al., the 3GPP profiles, and your own paths and responses."""

from afdm_blocks.channels.antennas import Correlation
from afdm_blocks.channels.base import Fixed, Model
from afdm_blocks.channels.catalog import NAMES, model
from afdm_blocks.channels.files.table_readers import read_paths
from afdm_blocks.channels.profile import Profile
from afdm_blocks.channels.replay.recording import Replay

__all__ = ["NAMES", "Correlation", "Fixed", "Model", "Profile", "Replay", "model", "read_paths"]
