"""A receiver's page: its data, its row of current values, and the plots that only it has."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from bokeh.document import Document
from bokeh.models import BoxAnnotation

from afdm_blocks import dsp
from afdm_blocks.air.format.pulse import ROLL_OFF
from afdm_blocks.checks import Array
from afdm_blocks.display import hertz, rate
from afdm_blocks.link import Received, Receiver, Station
from afdm_blocks.link.radio import diagnosis
from afdm_blocks.runtime import Running
from afdm_blocks.scope import measures
from afdm_blocks.scope.document import lay_out, readout
from afdm_blocks.scope.plots import TIME_LABELS, Chart, Constellation, DelayDoppler
from afdm_blocks.scope.style import AMBER, BLUE, RED
from afdm_blocks.scope.watch import HISTORY, PERIOD, Watch

#: Samples to tap: a whole batch, since the very end of a recording is silence.
_SAMPLES = 2**17
_SPECTRUM_BINS = 512
_POLLS = round(HISTORY / PERIOD)


class RadioWatch(Watch):
    """Taps the samples as they come, and follows the receiver's figures.

    Attributes:
        received: The receiver's result at the last poll.
        results: Its result at each of the recent polls.
        trends: By name, the times and values of measurements. Only a new measurement adds one.
    """

    def __init__(self, running: Running, receiver: Receiver | Station) -> None:
        self._receiver = receiver
        super().__init__(running, running.tap(receiver.source, frames=_SAMPLES))
        self.received = Received()
        self.results: deque[Received] = deque(maxlen=_POLLS)
        self.trends = defaultdict[str, deque[tuple[float, float]]](lambda: deque(maxlen=_POLLS))

    def _record(self) -> None:
        chain = self._receiver.chain
        # Blocks give their first reports one by one.
        if not self.status[chain.synchronizer]:
            return
        before, r = self.received, self._reception()
        self.received = r
        self.results.append(r)
        # The level is measured once in so many samples, which at a low rate takes many polls.
        if r.level_dbfs != before.level_dbfs:
            self._add_points(level=r.level_dbfs)
        if self._has_moved(chain.estimator):
            self._add_points(snr=r.latest_snr_db, carrier=r.carrier_offset, clock=r.clock_offset)

    def _reception(self) -> Received:
        assert isinstance(self._receiver, Receiver), "a station has a watch of its own"
        return self._receiver.result(self.status)

    def _add_points(self, **values: float | None) -> None:
        for name, value in values.items():
            if value is not None:
                self.trends[name].append((self.status.seconds, value))


def fill(watch: RadioWatch, document: Document) -> None:
    lay_out(document, watch, _readout, charts("Packets/s, lost in red"))


def charts(packets_title: str) -> list[Sequence[Chart]]:
    """The rows of plots."""
    trends = (
        Trend("level", "Level in dBFS", 20),
        Trend("snr", "SNR in dB", 10),
        Trend("carrier", "CFO in subcarriers", 1),
        Trend("clock", "SFO in ppm", 20),
        Packets(packets_title),
    )
    return [(ReceivedSpectrum(), Constellation(), Paths()), trends]


def _readout(watch: RadioWatch) -> str:
    r = watch.received
    trouble = r.diagnosis or diagnosis.clipping(r.clipped_share)
    return readout(
        watch,
        (*signal_cells(watch), *_counts(r)),
        activity="decoding" if r.bursts else "searching" if r.samples else "no samples yet",
        trouble=r.problem if watch.status.finished else trouble,
    )


def signal_cells(watch: RadioWatch) -> Iterator[tuple[str, str]]:
    """The latest measurements. The level and the SNR are left out once they are out of date."""
    r, has_samples = watch.received, not watch.silent_for
    has_bursts = has_samples and (watch.status.finished or not r.diagnosis)

    def shown(value: float | None, form: str) -> str:
        return "-" if value is None else form.format(value)

    yield "Level", shown(r.level_dbfs if has_samples else None, "{:z.1f} dBFS")
    yield "SNR", shown(r.latest_snr_db if has_bursts else None, "{:z.1f} dB")
    if r.symbol_rate:
        yield "Symbol rate", hertz(r.symbol_rate)
    if r.carrier_offset_hz is not None:
        yield "Carrier offset (CFO)", hertz(round(r.carrier_offset_hz, 1) + 0.0)
    else:
        yield "Carrier offset (CFO)", shown(r.carrier_offset, "{:+z.2f} subcarriers")
    yield "Clock offset (SFO)", shown(r.clock_offset, "{:+z.1f} ppm")
    if r.mirrored:
        yield "Spectrum", "mirrored"


def _counts(r: Received) -> Iterator[tuple[str, str]]:
    yield "Bursts", f"{r.bursts:,}"
    yield "Bursts lost", f"{r.bursts_lost:,}"
    yield "Packets", f"{r.packets:,}"
    yield "Packets lost", f"{r.packets_lost:,}"
    if r.bits:
        yield "BER of the run", rate(r.ber)


class Paths(DelayDoppler):
    """The paths as the terminal lists them: delays from the first, and Dopplers from their mean."""

    def update(self, watch: RadioWatch) -> None:  # type: ignore[override]
        if paths := watch.received.paths:
            rows = [(10 ** (p["power_db"] / 20), p["delay"], p["doppler"]) for p in paths]
            self._draw_paths(dsp.Paths(*np.array(rows).T))


class ReceivedSpectrum(Chart):
    """The spectrum of the samples as they come, with the signal marked once it is found."""

    span = 3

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
        self.root.x_range.update(start=-span / 2, end=span / 2)
        if frames := watch.samples:
            usable = np.where(np.abs(frames.data) < 1e30, frames.data, 0)
            frequencies, density = measures.spectrum(usable, _SPECTRUM_BINS)
            self._show(x=span * frequencies, y=density)
            top = 10 * math.ceil(max(density.max(), -200) / 10 + 0.2)
            depth = min(100, max(30, 10 * math.ceil((top - np.quantile(density, 0.05)) / 10 + 0.5)))
            self.root.y_range.update(start=top - depth, end=top)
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

    def __init__(self, name: str, title: str, least: float) -> None:
        super().__init__(name, title, TIME_LABELS, "x", "y")
        self._set_ranges((-HISTORY, 0.5), (-least / 2, least / 2))
        self._least = least
        self.root.scatter("x", "y", source=self._source, color=BLUE, size=4)

    def update(self, watch: RadioWatch) -> None:
        now = watch.status.seconds
        points = [(t - now, y) for t, y in watch.trends[self.root.name] if t >= now - HISTORY]
        x, y = np.array(points).reshape(-1, 2).T
        self._show(x=x, y=y)
        if points:
            self._set_ranges((-HISTORY, 0.5), self._limits(y))

    def _limits(self, y: Array) -> tuple[float, float]:
        margin = max(0.1 * np.ptp(y), (self._least - np.ptp(y)) / 2)
        return y.min() - margin, y.max() + margin


class Packets(Chart):
    def __init__(self, title: str) -> None:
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
