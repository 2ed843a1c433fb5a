"""One browser tab's copy of a receiver's page, with the row of its current values."""

from collections.abc import Callable, Iterator
from html import escape

from bokeh.document import Document

from afdm_blocks.display import hertz, rate
from afdm_blocks.link import Received
from afdm_blocks.link.radio import diagnosis
from afdm_blocks.scope.document import TextPanel, lay_out
from afdm_blocks.scope.plots import Constellation, DelayDoppler
from afdm_blocks.scope.radio.plots import Packets, ReceivedSpectrum, Trend
from afdm_blocks.scope.radio.watch import RadioWatch
from afdm_blocks.scope.readout import CSS, cells
from afdm_blocks.scope.style import AMBER, BLUE

_CSS = f"""{CSS}
p {{ margin: 6px 0 0; font-size: 15px; color: {BLUE} }}
p.trouble {{ color: {AMBER} }}
"""

_Figure = Callable[[Received], float | None]


def _readout(watch: RadioWatch) -> str:
    r, ended = watch.received, watch.status.finished
    trouble = r.problem or r.diagnosis or diagnosis.clipping(r.clipped_share)
    state = "decoding" if r.bursts else "searching" if r.samples else "no samples yet"
    text = f"Ended: {r.problem or 'done'}" if ended else trouble or state
    style = "trouble" if (r.problem if ended else trouble) else ""
    line = f'<p role="status" class="{style}">{escape(text[0].upper() + text[1:])}</p>'
    return cells(_values(r)) + line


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
    carrier_offset = _if_live(lambda r: r.carrier_offset)
    panels = (
        ReceivedSpectrum(),
        Constellation(),
        Trend("level", "Level in dBFS", lambda r: r.level_dbfs, 20),
        Trend("snr", "SNR in dB", _if_live(lambda r: r.latest_snr_db), 10),
        DelayDoppler(),
        Trend("carrier", "Carrier offset (CFO) in subcarriers", carrier_offset, 1),
        Trend("clock", "Clock offset (SFO) in ppm", _if_live(lambda r: r.clock_offset), 20),
        Packets(),
        TextPanel("readout", _CSS, _readout),
    )
    lay_out(document, watch, panels, radio=True)


def _if_live(figure: _Figure) -> _Figure:
    """A measurement from the latest burst, which becomes None once bursts have stopped."""
    return lambda received: None if received.diagnosis else figure(received)
