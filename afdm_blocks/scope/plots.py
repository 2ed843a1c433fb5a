"""The five plots. Each draws only what the flowgraph gives it, and is otherwise left empty."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from bokeh.models import ColorBar, ColumnDataSource, FixedTicker, LinearColorMapper
from bokeh.palettes import Inferno256

from afdm_blocks.checks import Array
from afdm_blocks.runtime import Frames
from afdm_blocks.scope import measures
from afdm_blocks.scope.style import AMBER, BLUE, FONT, MUTED, PANEL, RED, plot, set_ranges
from afdm_blocks.scope.watch import HISTORY, Watch

_POINTS = 1024
#: The foot of the BER plot, where lower rates and zero are drawn.
_FLOOR = 1e-7
_CHANNEL_TAGS = ("delays", "dopplers", "c1", "widths", "whole_band")


def new_source(name: str, *columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns}, name=f"{name} data")


def show(source: ColumnDataSource, **columns: Array) -> None:
    source.data = {name: np.asarray(each, np.float32) for name, each in columns.items()}


class Constellation:
    def __init__(self) -> None:
        self.plot = plot("constellation", "Constellation", "In phase", "Quadrature")
        set_ranges(self.plot, (-2.1, 2.1), (-1.6, 1.6))
        self._source = new_source("constellation", "x", "y")
        self.plot.scatter(
            "x", "y", source=self._source, marker="square", size=2.5, color=BLUE, line_color=None
        )

    def update(self, watch: Watch) -> None:
        if frames := watch.symbols:
            symbols = frames.data.ravel()[:_POINTS]
            show(self._source, x=symbols.real, y=symbols.imag)


class ErrorRate:
    def __init__(self) -> None:
        self.plot = plot("ber", "Bit error rate", "Seconds from now", "", y_axis_type="log")
        self._source = new_source("ber", "x", "measured", "predicted", "fer", "raw")
        shared: dict[str, Any] = {"x": "x", "source": self._source}
        self.plot.line(y="predicted", color=AMBER, line_width=2, legend_label="predicted", **shared)
        self.plot.scatter(y="measured", color=BLUE, size=4, legend_label="measured", **shared)
        self.plot.line(y="raw", color=MUTED, line_width=2, legend_label="before decoding", **shared)
        self.plot.scatter(y="fer", color=RED, size=4, legend_label="frame error rate", **shared)
        self._show_legend(coded=False)
        self.plot.legend[0].update(
            location="top_left",
            orientation="horizontal",
            background_fill_alpha=0,
            border_line_color=None,
            label_text_color=MUTED,
            label_text_font=FONT,
            margin=0,
            padding=4,
            spacing=12,
        )

    def _show_legend(self, coded: bool) -> None:
        predicted, _, raw, fer = self.plot.legend[0].items
        predicted.visible, raw.visible, fer.visible = not coded, coded, coded
        # Frame error rates reach 1, where the legend would lie on them.
        set_ranges(self.plot, (-HISTORY, 0), (_FLOOR / 1.5, 10 if coded else 1))

    def update(self, watch: Watch) -> None:
        if watch.history:
            self._show_legend(coded=watch.history[-1].fer is not None)
            seconds, measured, predicted, fer, raw, _ = np.array(watch.history, float).T
            show(
                self._source,
                x=seconds - watch.status.seconds,
                measured=np.maximum(measured, _FLOOR),
                predicted=np.maximum(predicted, _FLOOR),
                fer=np.maximum(fer, _FLOOR),
                raw=np.maximum(raw, _FLOOR),
            )


class Spectrum:
    def __init__(self) -> None:
        self.plot = plot("spectrum", "Spectrum", "Frequency / sample rate", "dB")
        self._top = 10
        set_ranges(self.plot, (-0.5, 0.5), (self._top - 30, self._top))
        self._source = new_source("spectrum", "x", "y")
        self.plot.line("x", "y", source=self._source, color=BLUE, line_width=1.5)

    def update(self, watch: Watch) -> None:
        if frames := watch.samples:
            frequencies, density = measures.spectrum(frames.data)
            show(self._source, x=frequencies, y=density)
            peak = density.max(initial=-300)
            if math.isfinite(peak) and not self._top - 17 < peak < self._top:
                self._top = 10 * math.ceil(peak / 10 + 0.1)
                set_ranges(self.plot, (-0.5, 0.5), (self._top - 30, self._top))


class _OfChannel:
    """A plot that is redrawn only for a new realization or tuning, since it costs the most."""

    _drawn_for: Mapping[str, Any] | None = None

    def update(self, watch: Watch) -> None:
        frames = next((f for f in (watch.symbols, watch.samples) if f and "delays" in f.tags), None)
        if frames is None:
            return
        tags = {name: frames.tags.get(name) for name in (*_CHANNEL_TAGS, "draw")}
        if tags != self._drawn_for:
            self._drawn_for = tags
            try:
                self._draw(frames)
            except (ValueError, TypeError):
                return  # A user's block may stamp only some of the tags, or mean other things.

    def _draw(self, frames: Frames) -> None:
        raise NotImplementedError


class DelayDoppler(_OfChannel):
    def __init__(self) -> None:
        self.plot = plot("paths", "Paths, area by power", "Delay in samples", "Doppler ν")
        self._longest, self._fastest = 1.0, 0.5
        self._source = new_source("paths", "x", "y", "size")
        self.plot.scatter("x", "y", size="size", source=self._source, color=AMBER, fill_alpha=0.5)

    def _draw(self, frames: Frames) -> None:
        paths = measures.first_paths(frames)
        sizes = np.clip(36 * np.abs(paths.gains), 3, 60)
        show(self._source, x=paths.delays, y=paths.dopplers, size=sizes)
        self._longest = max(self._longest, paths.delays.max())
        fastest = math.ceil(2.4 * np.abs(paths.dopplers).max()) / 2
        if not self._fastest / 5 < fastest < self._fastest:
            self._fastest = max(0.5, fastest)
        delays = (-0.1 * self._longest, 1.1 * self._longest)
        set_ranges(self.plot, delays, (-self._fastest, self._fastest))


class ChannelMatrix(_OfChannel):
    def __init__(self) -> None:
        self.plot = plot("matrix", "Channel matrix", "Sent symbol", "Received symbol")
        self._image, self._edges = (
            new_source("matrix", "image", "size"),
            new_source("band", "x0", "x1", "y"),
        )
        colours = LinearColorMapper(Inferno256, low=-40, high=0)
        self.plot.image("image", 0, 0, "size", "size", source=self._image, color_mapper=colours)
        self.plot.segment("x0", 0, "x1", "y", source=self._edges, color=BLUE, line_width=1.5)
        scale = ColorBar(
            color_mapper=colours,
            ticker=FixedTicker(ticks=[-40, -20, 0]),
            width=8,
            padding=4,
            background_fill_color=PANEL,
            major_label_text_color=MUTED,
            major_tick_line_color=None,
        )
        self.plot.add_layout(scale, "right")

    def _draw(self, frames: Frames) -> None:
        power, size, n, edges = measures.channel_matrix(frames)
        self._image.data = {"image": [power.astype(np.float32)], "size": [size]}
        wrapped = np.concatenate([edges - n, edges, edges + n])
        show(self._edges, x0=wrapped, x1=wrapped + size, y=np.full(len(wrapped), size))
        set_ranges(self.plot, (0, size), (size, 0))
        self.plot.title.text = "Channel matrix in dB" + (", kept band" if len(edges) else "")
        self.plot.xaxis.axis_label = "Sent symbol" + (f", first {size} of {n}" if size < n else "")
