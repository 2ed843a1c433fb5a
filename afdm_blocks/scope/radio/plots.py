"""The plots that only a receiver has."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from bokeh.models import BoxAnnotation

from afdm_blocks.air.acquisition.blind.hypothesis import MIN_PERIOD
from afdm_blocks.link import Received
from afdm_blocks.scope import measures
from afdm_blocks.scope.plots import new_source, show
from afdm_blocks.scope.radio.watch import RadioWatch
from afdm_blocks.scope.style import AMBER, BLUE, RED, plot, set_ranges
from afdm_blocks.scope.watch import HISTORY

_BINS = 512
_RECENT = "Seconds from now"


class Band:
    """The spectrum of the samples as they come, with the signal marked once it is found."""

    def __init__(self) -> None:
        self.plot = plot("spectrum", "Spectrum", "", "dB")
        set_ranges(self.plot, (-0.5, 0.5), (-80, 0))
        self._source = new_source("spectrum", "x", "y")
        self._found = BoxAnnotation(
            name="found", fill_color=AMBER, fill_alpha=0.1, line_color=None, visible=False
        )
        self.plot.add_layout(self._found)
        self.plot.line("x", "y", source=self._source, color=BLUE, line_width=1.5)

    def update(self, watch: RadioWatch) -> None:
        r = watch.received
        span, unit = _scaled(r.sample_rate)
        self.plot.xaxis.axis_label = f"Frequency in {unit}" + (
            f", from {r.frequency / 1e6:.9g} MHz" if r.frequency else ""
        )
        if frames := watch.samples:
            usable = np.where(np.abs(frames.data) < 1e30, frames.data, 0)
            frequencies, density = measures.spectrum(usable, _BINS)
            show(self._source, x=span * frequencies, y=density)
            top = 10 * math.ceil(max(density.max(), -200) / 10 + 0.2)
            depth = min(100, max(30, 10 * math.ceil((top - np.quantile(density, 0.05)) / 10 + 0.5)))
            set_ranges(self.plot, (-span / 2, span / 2), (top - depth, top))
        if watch.symbols and r.samples_per_symbol and r.carrier_offset is not None:
            symbol_rate = span / r.samples_per_symbol
            centre = r.carrier_offset / watch.symbols.tags["n"] * symbol_rate
            centre, half = -centre if r.mirrored else centre, MIN_PERIOD * symbol_rate / 2
            self._found.update(left=centre - half, right=centre + half, visible=True)
            self.plot.title.text = "Spectrum, with the signal that was found"


def _scaled(sample_rate: float | None) -> tuple[float, str]:
    if not sample_rate:
        return 1.0, "sample rates"
    return (sample_rate / 1e6, "MHz") if sample_rate >= 1e6 else (sample_rate / 1e3, "kHz")


class Trend:
    """One figure over time. Its axis covers at least `least`, so that a steady one looks so."""

    def __init__(
        self, name: str, title: str, figure: Callable[[Received], float | None], least: float
    ) -> None:
        self.plot = plot(name, title, _RECENT, "")
        set_ranges(self.plot, (-HISTORY, 0.5), (-least / 2, least / 2))
        self._figure, self._least, self._source = figure, least, new_source(name, "x", "y")
        self.plot.scatter("x", "y", source=self._source, color=BLUE, size=4)

    def update(self, watch: RadioWatch) -> None:
        now = watch.received.seconds
        points = [(r.seconds - now, y) for r in watch.looks if (y := self._figure(r)) is not None]
        x, y = np.array(points).reshape(-1, 2).T
        show(self._source, x=x, y=y)
        if points:
            margin = max(0.1 * np.ptp(y), (self._least - np.ptp(y)) / 2)
            set_ranges(self.plot, (-HISTORY, 0.5), (y.min() - margin, y.max() + margin))


class Packets:
    def __init__(self) -> None:
        self.plot = plot("packets", "Packets a second, the lost in red", _RECENT, "")
        set_ranges(self.plot, (-HISTORY, 0.5), (0, 1))
        self._source = new_source("packets", "left", "right", "good", "all")
        edges = {"left": "left", "right": "right", "source": self._source, "line_color": None}
        self.plot.quad(bottom=0, top="good", fill_color=BLUE, **edges)
        self.plot.quad(bottom="good", top="all", fill_color=RED, **edges)

    def update(self, watch: RadioWatch) -> None:
        # The first look is counted from the start, while that is in view.
        start = [Received()] if len(watch.looks) != watch.looks.maxlen else []
        counts = [(r.seconds, r.packets, r.packets_lost) for r in (*start, *watch.looks)]
        rows = [(a[0], b[0], b[1] - a[1], max(0, b[2] - a[2])) for a, b in pairwise(counts)]
        if rows := [row for row in rows if row[1] > row[0]]:
            left, right, good, lost = np.array(rows).T
            good, every = good / (right - left), (good + lost) / (right - left)
            show(self._source, left=left - right[-1], right=right - right[-1], good=good, all=every)
            set_ranges(self.plot, (-HISTORY, 0.5), (0, max(1, 1.1 * every.max())))
