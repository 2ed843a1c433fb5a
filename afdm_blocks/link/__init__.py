"""The standard link, composed once for the commands and the sweeps to share."""

from afdm_blocks.link.emulated import Link, Result
from afdm_blocks.link.receiver import Received, Receiver
from afdm_blocks.link.running import RunningLink
from afdm_blocks.link.settings import Settings
from afdm_blocks.link.transmitter import Sent, Transmitter

__all__ = [
    "Link",
    "Received",
    "Receiver",
    "Result",
    "RunningLink",
    "Sent",
    "Settings",
    "Transmitter",
]
