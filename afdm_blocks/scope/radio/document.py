"""One browser tab's copy of a receiver's page."""

from collections.abc import Callable

from bokeh.document import Document

from afdm_blocks.link import Received
from afdm_blocks.scope.diagram import Diagram
from afdm_blocks.scope.document import lay_out
from afdm_blocks.scope.plots import Constellation, DelayDoppler
from afdm_blocks.scope.radio.plots import Band, Packets, Trend
from afdm_blocks.scope.radio.readout import RadioReadout
from afdm_blocks.scope.radio.watch import RadioWatch

_Figure = Callable[[Received], float | None]


def fill(watch: RadioWatch, document: Document) -> None:
    charts = (
        Band(),
        Constellation(),
        Trend("level", "Level in dBFS", lambda r: r.level_dbfs, 20),
        Trend("snr", "SNR in dB", _heard(lambda r: r.latest_snr_db), 10),
        DelayDoppler(),
        Trend("carrier", "Carrier offset in subcarriers", _heard(lambda r: r.carrier_offset), 1),
        Trend("clock", "Clock offset in ppm", _heard(lambda r: r.clock_offset), 20),
        Packets(),
    )
    lay_out(document, watch, charts, (RadioReadout(), Diagram()), radio=True)


def _heard(figure: _Figure) -> _Figure:
    """A burst's figure, which is not shown on once bursts have stopped."""
    return lambda received: None if received.diagnosis else figure(received)
