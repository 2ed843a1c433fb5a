"""The standard link, composed once for the commands and the sweeps to share."""

from afdm_blocks.link.emulated import Link, Result
from afdm_blocks.link.running import RunningLink
from afdm_blocks.link.settings import Settings

__all__ = ["Link", "Result", "RunningLink", "Settings"]
