"""The air interface, and a receiver that needs only its samples."""

from afdm_blocks.dsp.air.burst import build_burst, burst_energy, burst_slots, data_share
from afdm_blocks.dsp.air.header import VERSION, Header
from afdm_blocks.dsp.air.layout import PACKET_FRAMES, Layout
from afdm_blocks.dsp.air.packets import Packet, PacketFormat
from afdm_blocks.dsp.air.receiver.acquisition import Acquirer, Burst, Heard
from afdm_blocks.dsp.air.receiver.estimation import Channel, estimate_channel
from afdm_blocks.dsp.air.receiver.ledger import Ledger
from afdm_blocks.dsp.air.sizing import sized_for
from afdm_blocks.old_paths import as_attributes

__all__ = [
    "PACKET_FRAMES",
    "VERSION",
    "Acquirer",
    "Burst",
    "Channel",
    "Header",
    "Heard",
    "Layout",
    "Ledger",
    "Packet",
    "PacketFormat",
    "build_burst",
    "burst_energy",
    "burst_slots",
    "data_share",
    "estimate_channel",
    "sized_for",
]

# Set so that type checkers do not see it, and still know a misspelt name for one.
globals()["__getattr__"] = as_attributes(__name__)
