"""The burst modem: its air interface, and a receiver that needs nothing but the samples."""

from afdm_blocks.air.acquisition.acquirer import Acquirer, Burst, Heard
from afdm_blocks.air.estimation.estimator import Channel, estimate_channel
from afdm_blocks.air.format.burst import build_burst, burst_energy, burst_slots, data_share
from afdm_blocks.air.format.header import VERSION, Header
from afdm_blocks.air.format.header_v3 import HeaderV3
from afdm_blocks.air.format.layout import PACKET_FRAMES, Layout
from afdm_blocks.air.format.schedule import Schedule
from afdm_blocks.air.layout_sizing import sized_for
from afdm_blocks.air.transport.loss_counter import Ledger
from afdm_blocks.air.transport.packets import Packet, PacketFormat

__all__ = [
    "PACKET_FRAMES",
    "VERSION",
    "Acquirer",
    "Burst",
    "Channel",
    "Header",
    "HeaderV3",
    "Heard",
    "Layout",
    "Ledger",
    "Packet",
    "PacketFormat",
    "Schedule",
    "build_burst",
    "burst_energy",
    "burst_slots",
    "data_share",
    "estimate_channel",
    "sized_for",
]
