"""A receiver's page: its data, its row of current values, and the plots that only it has."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from html import escape
from itertools import pairwise

import numpy as np
from bokeh.document import Document
from bokeh.models import BoxAnnotation

from afdm_blocks.air.format.pulse import ROLL_OFF
from afdm_blocks.display import hertz, rate
from afdm_blocks.link import Received, Receiver
from afdm_blocks.link.radio import diagnosis
from afdm_blocks.runtime import Running
from afdm_blocks.scope import measures
from afdm_blocks.scope.document import READOUT_CSS, TextPanel, lay_out, readout_cells
from afdm_blocks.scope.plots import TIME_LABELS, Chart, Constellation, DelayDoppler
from afdm_blocks.scope.style import AMBER, BLUE, RED
from afdm_blocks.scope.watch import HISTORY, PERIOD, Watch

#: Samples to tap: a whole batch, since the very end of a recording is silence.
_SAMPLES = 2**17
_CSS = f"""{READOUT_CSS}
p {{ margin: 6px 0 0; font-size: 15px; color: {BLUE} }}
p.trouble {{ color: {AMBER} }}
"""

_Figure = Callable[[Received], float | None]
_SPECTRUM_BINS = 512


class RadioWatch(Watch):
    """Taps the samples as they come, and follows the receiver's figures.

    Attributes:
        received: The receiver's result at the last poll.
        results: Its result at each of the recent polls.
    """

    def __init__(self, running: Running, receiver: Receiver) -> None:
        self._receiver = receiver
        super().__init__(running, running.tap(receiver.source, frames=_SAMPLES))
        self.received = Received()
        self.results: deque[Received] = deque(maxlen=round(HISTORY / PERIOD))

    def sample(self) -> None:
        ended = self.status.finished and self.results
        super().sample()
        # Blocks give their first reports one by one.
        if not ended and self.status[self._receiver.chain.synchronizer]:
            self.received = self._receiver.result(self.status)
            self.results.append(self.received)


def _readout(watch: RadioWatch) -> str:
    r, ended = watch.received, watch.status.finished
    trouble = r.problem or r.diagnosis or diagnosis.clipping(r.clipped_share)
    state = "decoding" if r.bursts else "searching" if r.samples else "no samples yet"
    text = f"Ended: {r.problem or 'done'}" if ended else trouble or state
    style = "trouble" if (r.problem if ended else trouble) else ""
    line = f'<p role="status" class="{style}">{escape(text[0].upper() + text[1:])}</p>'
    return readout_cells(_values(r)) + line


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


class ReceivedSpectrum(Chart):
    """The spectrum of the samples as they come, with the signal marked once it is found."""

    def __init__(self) -> None:
        super().__init__("spectrum", "Spectrum", ("", "dB"), "x", "y")
        self._set_ranges((-0.5, 0.5), (-80, 0))
        self._found = BoxAnnotation(
            name="found", fill_color=AMBER, fill_alpha=0.1, line_color=None, visible=False
        )
        self.root.add_layout(self._found)
        self.root.line("x", "y", source=self._source, color=BLUE, line_width=1.5)

    def update(self, watch: RadioWatch) -> None:
        r = watch.received
        span, unit = _frequency_axis(r.sample_rate)
        self.root.xaxis.axis_label = f"Frequency in {unit}" + (
            f", from {r.frequency / 1e6:.9g} MHz" if r.frequency else ""
        )
        if frames := watch.samples:
            usable = np.where(np.abs(frames.data) < 1e30, frames.data, 0)
            frequencies, density = measures.spectrum(usable, _SPECTRUM_BINS)
            self._show(x=span * frequencies, y=density)
            top = 10 * math.ceil(max(density.max(), -200) / 10 + 0.2)
            depth = min(100, max(30, 10 * math.ceil((top - np.quantile(density, 0.05)) / 10 + 0.5)))
            self._set_ranges((-span / 2, span / 2), (top - depth, top))
        if watch.symbols and r.samples_per_symbol and r.carrier_offset is not None:
            symbol_rate = span / r.samples_per_symbol
            centre = r.carrier_offset / watch.symbols.tags["n"] * symbol_rate
            rolloff = watch.symbols.tags["header"].get("rolloff", ROLL_OFF)
            centre, half = -centre if r.mirrored else centre, (1 + rolloff) * symbol_rate / 2
            self._found.update(left=centre - half, right=centre + half, visible=True)
            self.root.title.text = "Spectrum, with the signal that was found"


def _frequency_axis(sample_rate: float | None) -> tuple[float, str]:
    if not sample_rate:
        return 1.0, "sample rates"
    return (sample_rate / 1e6, "MHz") if sample_rate >= 1e6 else (sample_rate / 1e3, "kHz")


class Trend(Chart):
    """One measurement over time. Its axis spans at least `least`, so a steady one looks flat."""

    def __init__(
        self, name: str, title: str, figure: Callable[[Received], float | None], least: float
    ) -> None:
        super().__init__(name, title, TIME_LABELS, "x", "y")
        self._set_ranges((-HISTORY, 0.5), (-least / 2, least / 2))
        self._figure, self._least = figure, least
        self.root.scatter("x", "y", source=self._source, color=BLUE, size=4)

    def update(self, watch: RadioWatch) -> None:
        now = watch.received.seconds
        points = [(r.seconds - now, y) for r in watch.results if (y := self._figure(r)) is not None]
        x, y = np.array(points).reshape(-1, 2).T
        self._show(x=x, y=y)
        if points:
            margin = max(0.1 * np.ptp(y), (self._least - np.ptp(y)) / 2)
            self._set_ranges((-HISTORY, 0.5), (y.min() - margin, y.max() + margin))


class Packets(Chart):
    def __init__(self) -> None:
        title = "Packets per second, lost ones in red"
        super().__init__("packets", title, TIME_LABELS, "left", "right", "good", "all")
        self._set_ranges((-HISTORY, 0.5), (0, 1))
        edges = {"left": "left", "right": "right", "source": self._source, "line_color": None}
        self.root.quad(bottom=0, top="good", fill_color=BLUE, **edges)
        self.root.quad(bottom="good", top="all", fill_color=RED, **edges)

    def update(self, watch: RadioWatch) -> None:
        # The first poll is counted from the start, while that is in view.
        start = [Received()] if len(watch.results) != watch.results.maxlen else []
        counts = [(r.seconds, r.packets, r.packets_lost) for r in (*start, *watch.results)]
        rows = [(a[0], b[0], b[1] - a[1], max(0, b[2] - a[2])) for a, b in pairwise(counts)]
        if rows := [row for row in rows if row[1] > row[0]]:
            left, right, good, lost = np.array(rows).T
            good, every = good / (right - left), (good + lost) / (right - left)
            self._show(left=left - right[-1], right=right - right[-1], good=good, all=every)
            self._set_ranges((-HISTORY, 0.5), (0, max(1, 1.1 * every.max())))
