"""The blocks of an AFDM link."""

from afdm_blocks.blocks.air.burst_ber_sink import BurstBerSink
from afdm_blocks.blocks.air.burst_builder import BurstBuilder
from afdm_blocks.blocks.air.burst_coding import BurstDecoder, BurstEncoder
from afdm_blocks.blocks.air.channel_estimator import ChannelEstimator, GuardRemover
from afdm_blocks.blocks.air.cleaner import Cleaner
from afdm_blocks.blocks.air.controllers import PathController, WidthController
from afdm_blocks.blocks.air.erasure_filler import ErasureFiller
from afdm_blocks.blocks.air.file_sink import FileSink
from afdm_blocks.blocks.air.file_source import FileSource
from afdm_blocks.blocks.air.pulse_shaper import PulseShaper
from afdm_blocks.blocks.air.scheduled import BurstBitSource, BurstMapper
from afdm_blocks.blocks.air.stream_source import StreamSource
from afdm_blocks.blocks.air.synchronizer import Synchronizer
from afdm_blocks.blocks.channel.amplifier import Amplifier
from afdm_blocks.blocks.channel.emulator import ChannelEmulator
from afdm_blocks.blocks.channel.fading import Fading
from afdm_blocks.blocks.channel.impairments import (
    CarrierOffset,
    Clipper,
    ClockOffset,
    PhaseNoise,
    TimingOffset,
)
from afdm_blocks.blocks.channel.stream.block import StreamChannel
from afdm_blocks.blocks.modem.ber_sink import BerSink
from afdm_blocks.blocks.modem.bit_source import BitSource
from afdm_blocks.blocks.modem.coding import Decoder, Encoder
from afdm_blocks.blocks.modem.controller import Controller
from afdm_blocks.blocks.modem.equalizer import Equalizer
from afdm_blocks.blocks.modem.estimation import CsiError, PilotEstimator, PilotInserter
from afdm_blocks.blocks.modem.mapping import Demapper, QamMapper
from afdm_blocks.blocks.modem.modulation import Demodulator, Modulator
from afdm_blocks.blocks.modem.turbo_receiver import TurboReceiver
from afdm_blocks.blocks.sensing.echo import Echo, Serializer
from afdm_blocks.blocks.sensing.processing import CfarDetector, RangeDopplerMap, TargetEstimator
from afdm_blocks.blocks.sensing.sink import TargetSink
from afdm_blocks.blocks.throttle import Throttle
from afdm_blocks.old_paths import as_attributes

__all__ = [
    "Amplifier",
    "BerSink",
    "BitSource",
    "BurstBerSink",
    "BurstBitSource",
    "BurstBuilder",
    "BurstDecoder",
    "BurstEncoder",
    "BurstMapper",
    "CarrierOffset",
    "CfarDetector",
    "ChannelEmulator",
    "ChannelEstimator",
    "Cleaner",
    "Clipper",
    "ClockOffset",
    "Controller",
    "CsiError",
    "Decoder",
    "Demapper",
    "Demodulator",
    "Echo",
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
    "PilotEstimator",
    "PilotInserter",
    "PulseShaper",
    "QamMapper",
    "RangeDopplerMap",
    "Serializer",
    "StreamChannel",
    "StreamSource",
    "Synchronizer",
    "TargetEstimator",
    "TargetSink",
    "Throttle",
    "TimingOffset",
    "TurboReceiver",
    "WidthController",
]

# Set so that type checkers do not see it, and still know a misspelt name for one.
globals()["__getattr__"] = as_attributes(__name__)
