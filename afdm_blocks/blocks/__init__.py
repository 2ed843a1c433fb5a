"""The blocks of an AFDM link."""

from afdm_blocks.blocks.ber_sink import BerSink
from afdm_blocks.blocks.bit_source import BitSource
from afdm_blocks.blocks.carrier_offset import CarrierOffset
from afdm_blocks.blocks.channel_emulator import ChannelEmulator
from afdm_blocks.blocks.clipper import Clipper
from afdm_blocks.blocks.clock_offset import ClockOffset
from afdm_blocks.blocks.controller import Controller
from afdm_blocks.blocks.demapper import Demapper
from afdm_blocks.blocks.demodulator import Demodulator
from afdm_blocks.blocks.equalizer import Equalizer
from afdm_blocks.blocks.fading import Fading
from afdm_blocks.blocks.modulator import Modulator
from afdm_blocks.blocks.phase_noise import PhaseNoise
from afdm_blocks.blocks.qam_mapper import QamMapper
from afdm_blocks.blocks.throttle import Throttle
from afdm_blocks.blocks.timing_offset import TimingOffset

__all__ = [
    "BerSink",
    "BitSource",
    "CarrierOffset",
    "ChannelEmulator",
    "Clipper",
    "ClockOffset",
    "Controller",
    "Demapper",
    "Demodulator",
    "Equalizer",
    "Fading",
    "Modulator",
    "PhaseNoise",
    "QamMapper",
    "Throttle",
    "TimingOffset",
]
