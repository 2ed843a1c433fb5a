"""The blocks of an AFDM link."""

from afdm_blocks.blocks.ber_sink import BerSink
from afdm_blocks.blocks.bit_source import BitSource
from afdm_blocks.blocks.burst_ber_sink import BurstBerSink
from afdm_blocks.blocks.burst_builder import BurstBuilder
from afdm_blocks.blocks.carrier_offset import CarrierOffset
from afdm_blocks.blocks.channel_emulator import ChannelEmulator
from afdm_blocks.blocks.channel_estimator import ChannelEstimator
from afdm_blocks.blocks.clipper import Clipper
from afdm_blocks.blocks.clock_offset import ClockOffset
from afdm_blocks.blocks.controller import Controller
from afdm_blocks.blocks.demapper import Demapper
from afdm_blocks.blocks.demodulator import Demodulator
from afdm_blocks.blocks.equalizer import Equalizer
from afdm_blocks.blocks.erasure_filler import ErasureFiller
from afdm_blocks.blocks.fading import Fading
from afdm_blocks.blocks.file_sink import FileSink
from afdm_blocks.blocks.file_source import FileSource
from afdm_blocks.blocks.guard_remover import GuardRemover
from afdm_blocks.blocks.modulator import Modulator
from afdm_blocks.blocks.path_controller import PathController
from afdm_blocks.blocks.phase_noise import PhaseNoise
from afdm_blocks.blocks.pulse_shaper import PulseShaper
from afdm_blocks.blocks.qam_mapper import QamMapper
from afdm_blocks.blocks.synchronizer import Synchronizer
from afdm_blocks.blocks.throttle import Throttle
from afdm_blocks.blocks.timing_offset import TimingOffset

__all__ = [
    "BerSink",
    "BitSource",
    "BurstBerSink",
    "BurstBuilder",
    "CarrierOffset",
    "ChannelEmulator",
    "ChannelEstimator",
    "Clipper",
    "ClockOffset",
    "Controller",
    "Demapper",
    "Demodulator",
    "Equalizer",
    "ErasureFiller",
    "Fading",
    "FileSink",
    "FileSource",
    "GuardRemover",
    "Modulator",
    "PathController",
    "PhaseNoise",
    "PulseShaper",
    "QamMapper",
    "Synchronizer",
    "Throttle",
    "TimingOffset",
]
