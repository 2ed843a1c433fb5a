"""The blocks of an AFDM link."""

from afdm_blocks.blocks.air.burst_ber_sink import BurstBerSink
from afdm_blocks.blocks.air.burst_builder import BurstBuilder
from afdm_blocks.blocks.air.burst_decoder import BurstDecoder
from afdm_blocks.blocks.air.burst_encoder import BurstEncoder
from afdm_blocks.blocks.air.channel_estimator import ChannelEstimator
from afdm_blocks.blocks.air.erasure_filler import ErasureFiller
from afdm_blocks.blocks.air.file_sink import FileSink
from afdm_blocks.blocks.air.file_source import FileSource
from afdm_blocks.blocks.air.guard_remover import GuardRemover
from afdm_blocks.blocks.air.path_controller import PathController
from afdm_blocks.blocks.air.pulse_shaper import PulseShaper
from afdm_blocks.blocks.air.stream_source import StreamSource
from afdm_blocks.blocks.air.synchronizer import Synchronizer
from afdm_blocks.blocks.air.width_controller import WidthController
from afdm_blocks.blocks.channel.carrier_offset import CarrierOffset
from afdm_blocks.blocks.channel.clipper import Clipper
from afdm_blocks.blocks.channel.clock_offset import ClockOffset
from afdm_blocks.blocks.channel.emulator import ChannelEmulator
from afdm_blocks.blocks.channel.fading import Fading
from afdm_blocks.blocks.channel.phase_noise import PhaseNoise
from afdm_blocks.blocks.channel.timing_offset import TimingOffset
from afdm_blocks.blocks.modem.ber_sink import BerSink
from afdm_blocks.blocks.modem.bit_source import BitSource
from afdm_blocks.blocks.modem.controller import Controller
from afdm_blocks.blocks.modem.decoder import Decoder
from afdm_blocks.blocks.modem.demapper import Demapper
from afdm_blocks.blocks.modem.demodulator import Demodulator
from afdm_blocks.blocks.modem.encoder import Encoder
from afdm_blocks.blocks.modem.equalizer import Equalizer
from afdm_blocks.blocks.modem.mapper import QamMapper
from afdm_blocks.blocks.modem.modulator import Modulator
from afdm_blocks.blocks.modem.turbo_receiver import TurboReceiver
from afdm_blocks.blocks.throttle import Throttle
from afdm_blocks.old_paths import as_attributes

__all__ = [
    "BerSink",
    "BitSource",
    "BurstBerSink",
    "BurstBuilder",
    "BurstDecoder",
    "BurstEncoder",
    "CarrierOffset",
    "ChannelEmulator",
    "ChannelEstimator",
    "Clipper",
    "ClockOffset",
    "Controller",
    "Decoder",
    "Demapper",
    "Demodulator",
    "Encoder",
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
    "StreamSource",
    "Synchronizer",
    "Throttle",
    "TimingOffset",
    "TurboReceiver",
    "WidthController",
]

# Set so that type checkers do not see it, and still know a misspelt name for one.
globals()["__getattr__"] = as_attributes(__name__)
