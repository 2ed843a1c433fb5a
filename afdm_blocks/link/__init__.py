"""The standard link, composed once for the commands and the sweeps to share."""

from afdm_blocks.link.link import Link, RunningLink
from afdm_blocks.link.received import Received
from afdm_blocks.link.receiver import Receiver
from afdm_blocks.link.results import Result
from afdm_blocks.link.settings import Settings
from afdm_blocks.link.transmitter import Sent, Transmitter
from afdm_blocks.old_paths import as_attributes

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

# Set so that type checkers do not see it, and still know a misspelt name for one.
globals()["__getattr__"] = as_attributes(__name__)
