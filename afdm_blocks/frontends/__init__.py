"""GNU Radio, SoapySDR, recordings and pipes, as sources and sinks of IQ samples."""

from afdm_blocks.frontends.address import open_sink, open_source
from afdm_blocks.frontends.gnuradio.sink import ZmqSink
from afdm_blocks.frontends.gnuradio.source import ZmqSource
from afdm_blocks.frontends.pipe import PipeSink, PipeSource
from afdm_blocks.frontends.recordings.sink import RecordingSink
from afdm_blocks.frontends.recordings.source import RecordingSource
from afdm_blocks.frontends.soapy.sink import SoapySink
from afdm_blocks.frontends.soapy.source import SoapySource

__all__ = [
    "PipeSink",
    "PipeSource",
    "RecordingSink",
    "RecordingSource",
    "SoapySink",
    "SoapySource",
    "ZmqSink",
    "ZmqSource",
    "open_sink",
    "open_source",
]
