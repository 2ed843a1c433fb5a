"""The standard link, composed once for the commands and the sweeps to share."""

from afdm_blocks.link.emulated.link import Link, RunningLink
from afdm_blocks.link.emulated.results import Result
from afdm_blocks.link.emulated.settings import Settings
from afdm_blocks.link.radio.receiver import Received, Receiver
from afdm_blocks.link.radio.station import Station, StationStatus
from afdm_blocks.link.radio.transmitter import Sent, Transmitter
from afdm_blocks.old_paths import as_attributes

__all__ = [
    "Link",
    "Received",
    "Receiver",
    "Result",
    "RunningLink",
    "Sent",
    "Settings",
    "Station",
    "StationStatus",
    "Transmitter",
]

# Set so that type checkers do not see it, and still know a misspelt name for one.
globals()["__getattr__"] = as_attributes(__name__)
