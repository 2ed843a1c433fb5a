"""One browser tab's copy of a receiver's page, with the row of its present values."""

from collections.abc import Callable, Iterator
from html import escape

from bokeh.document import Document

from afdm_blocks.display import hertz, rate
from afdm_blocks.link import Received
from afdm_blocks.link.radio import diagnosis
from afdm_blocks.scope.diagram import Diagram
from afdm_blocks.scope.document import lay_out
from afdm_blocks.scope.plots import Constellation, DelayDoppler
from afdm_blocks.scope.radio.plots import Band, Packets, Trend
from afdm_blocks.scope.radio.watch import RadioWatch
from afdm_blocks.scope.readout import CSS, cells
from afdm_blocks.scope.style import AMBER, BLUE, text_box

_CSS = f"""{CSS}
p {{ margin: 6px 0 0; font-size: 15px; color: {BLUE} }}
p.trouble {{ color: {AMBER} }}
"""

_Figure = Callable[[Received], float | None]


class RadioReadout:
    def __init__(self) -> None:
        self.box = text_box("readout", _CSS)

    def update(self, watch: RadioWatch) -> None:
        r, ended = watch.received, watch.status.finished
        trouble = r.problem or r.diagnosis or diagnosis.clipping(r.clipped_share)
        state = "decoding" if r.bursts else "searching" if r.samples else "no samples yet"
        words = f"Ended: {r.problem or 'done'}" if ended else trouble or state
        style = "trouble" if (r.problem if ended else trouble) else ""
        line = f'<p role="status" class="{style}">{escape(words[0].upper() + words[1:])}</p>'
        self.box.text = cells(_values(r)) + line


def _values(r: Received) -> Iterator[tuple[str, str]]:
    def shown(value: float | None, form: str) -> str:
        return "-" if value is None else form.format(value)

    yield "Level", shown(r.level_dbfs, "{:z.1f} dBFS")
    yield "SNR", shown(r.latest_snr_db, "{:z.1f} dB")
    if r.symbol_rate:
        yield "Symbol rate", hertz(r.symbol_rate)
    if r.carrier_offset_hz is not None:
        yield "Carrier offset", hertz(round(r.carrier_offset_hz, 1) + 0.0)
    else:
        yield "Carrier offset", shown(r.carrier_offset, "{:+z.2f} subcarriers")
    yield "Clock offset", shown(r.clock_offset, "{:+z.1f} ppm")
    if r.mirrored:
        yield "Spectrum", "mirrored"
    yield "Bursts, lost", f"{r.bursts:,}, {r.bursts_lost:,}"
    yield "Packets, lost", f"{r.packets:,}, {r.packets_lost:,}"
    if r.bits:
        yield "BER", rate(r.ber)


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
