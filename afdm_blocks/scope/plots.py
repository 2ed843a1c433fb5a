"""The plots of a link's page. Each stays empty if the flowgraph has no data for it."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from bokeh.models import ColorBar, ColumnDataSource, DataRange1d, FixedTicker, LinearColorMapper
from bokeh.palettes import Inferno256

from afdm_blocks import dsp
from afdm_blocks.checks import Array
from afdm_blocks.runtime import Frames
from afdm_blocks.scope import measures
from afdm_blocks.scope.style import AMBER, BLUE, FONT, MUTED, PANEL, RED, plot
from afdm_blocks.scope.watch import HISTORY, Watch

_POINTS = 1024
#: The foot of the BER plot, where lower rates and zero are drawn.
_FLOOR = 1e-7
_CHANNEL_TAGS = ("delays", "dopplers", "c1", "widths", "whole_band", "draw")
#: The axis labels of a plot over time.
TIME_LABELS = ("Seconds from now", "")


class Chart:
    """A plot, and the data source of its glyphs, which has these `columns`."""

    #: Its width, relative to the others in its row.
    span = 1

    def __init__(
        self, name: str, title: str, labels: tuple[str, str], *columns: str, **options: Any
    ) -> None:
        self.root = plot(name, title, *labels, **options)
        self._source = ColumnDataSource({column: [] for column in columns}, name=f"{name} data")

    def _show(self, **columns: Array) -> None:
        self._source.data = {name: np.asarray(each, np.float32) for name, each in columns.items()}

    def _set_ranges(self, x: tuple[float, float], y: tuple[float, float]) -> None:
        self.root.x_range.update(start=x[0], end=x[1])
        self.root.y_range.update(start=y[0], end=y[1])


class Constellation(Chart):
    def __init__(self) -> None:
        super().__init__("constellation", "Constellation", ("In phase", "Quadrature"), "x", "y")
        # The ranges follow this unseen square, so that both axes have one scale at any size.
        square = self.root.quad(-1.5, 1.5, 1.5, -1.5, alpha=0)
        x, y = (DataRange1d(renderers=[square], range_padding=0) for _ in "xy")
        self.root.update(x_range=x, y_range=y, match_aspect=True)
        self.root.scatter(
            "x", "y", source=self._source, marker="square", size=2.5, color=BLUE, line_color=None
        )

    def update(self, watch: Watch) -> None:
        if frames := watch.symbols:
            symbols = frames.data.ravel()[:_POINTS]
            self._show(x=symbols.real, y=symbols.imag)


class ErrorRate(Chart):
    span = 2

    def __init__(self) -> None:
        columns = ("x", "measured", "predicted", "fer", "raw")
        super().__init__("ber", "Bit error rate", TIME_LABELS, *columns, y_axis_type="log")
        shared: dict[str, Any] = {"x": "x", "source": self._source}
        self.root.line(y="predicted", color=AMBER, line_width=2, legend_label="predicted", **shared)
        self.root.scatter(y="measured", color=BLUE, size=4, legend_label="measured", **shared)
        self.root.line(y="raw", color=MUTED, line_width=2, legend_label="before decoding", **shared)
        self.root.scatter(y="fer", color=RED, size=4, legend_label="frame error rate", **shared)
        self._show_legend(coded=False)
        self.root.legend[0].update(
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
        predicted, _, raw, fer = self.root.legend[0].items
        predicted.visible, raw.visible, fer.visible = not coded, coded, coded
        # Frame error rates reach 1, where the legend would lie on them.
        self._set_ranges((-HISTORY, 0), (_FLOOR / 1.5, 10 if coded else 1))

    def update(self, watch: Watch) -> None:
        if watch.history:
            self._show_legend(coded=watch.history[-1].fer is not None)
            seconds, measured, predicted, fer, raw, _ = np.array(watch.history, float).T
            self._show(
                x=seconds - watch.status.seconds,
                measured=np.maximum(measured, _FLOOR),
                predicted=np.maximum(predicted, _FLOOR),
                fer=np.maximum(fer, _FLOOR),
                raw=np.maximum(raw, _FLOOR),
            )


class Spectrum(Chart):
    def __init__(self) -> None:
        super().__init__("spectrum", "Spectrum", ("Frequency / sample rate", "dB"), "x", "y")
        self._top = 10
        self._set_ranges((-0.5, 0.5), (self._top - 30, self._top))
        self.root.line("x", "y", source=self._source, color=BLUE, line_width=1.5)

    def update(self, watch: Watch) -> None:
        if frames := watch.samples:
            frequencies, density = measures.spectrum(frames.data)
            self._show(x=frequencies, y=density)
            peak = density.max(initial=-300)
            if math.isfinite(peak) and not self._top - 17 < peak < self._top:
                self._top = 10 * math.ceil(peak / 10 + 0.1)
                self._set_ranges((-0.5, 0.5), (self._top - 30, self._top))


class _ChannelChart(Chart):
    """A plot that is redrawn only for a new channel realization or tuning, since it is slow."""

    _drawn_for: Mapping[str, Any] | None = None

    def update(self, watch: Watch) -> None:
        frames = next((f for f in (watch.symbols, watch.samples) if f and "delays" in f.tags), None)
        if frames is None:
            return
        tags = {name: frames.tags.get(name) for name in _CHANNEL_TAGS}
        if tags != self._drawn_for:
            self._drawn_for = tags
            # A user's block may stamp only some of the tags, or mean other things by them.
            with suppress(ValueError, TypeError):
                self._draw(frames)

    def _draw(self, frames: Frames) -> None:
        raise NotImplementedError


class DelayDoppler(_ChannelChart):
    def __init__(self) -> None:
        labels = ("Delay in samples", "Doppler ν")
        super().__init__("paths", "Paths, area by power", labels, "x", "y", "size")
        self._longest, self._fastest = 1.0, 0.5
        self.root.scatter("x", "y", size="size", source=self._source, color=AMBER, fill_alpha=0.5)

    def _draw(self, frames: Frames) -> None:
        self._draw_paths(measures.first_paths(frames))

    def _draw_paths(self, paths: dsp.Paths) -> None:
        sizes = np.clip(36 * np.abs(paths.gains), 3, 60)
        self._show(x=paths.delays, y=paths.dopplers, size=sizes)
        self._longest = max(self._longest, paths.delays.max())
        fastest = math.ceil(2.4 * np.abs(paths.dopplers).max()) / 2
        if not self._fastest / 5 < fastest < self._fastest:
            self._fastest = max(0.5, fastest)
        delays = (-0.1 * self._longest - 0.2, 1.1 * self._longest + 0.2)
        self._set_ranges(delays, (-self._fastest, self._fastest))


class ChannelMatrix(_ChannelChart):
    def __init__(self) -> None:
        labels = ("Sent symbol", "Received symbol")
        super().__init__("matrix", "Channel matrix", labels, "image", "size")
        self._edges = ColumnDataSource({"x0": [], "x1": [], "y": []}, name="band data")
        colours = LinearColorMapper(Inferno256, low=-40, high=0)
        self.root.image("image", 0, 0, "size", "size", source=self._source, color_mapper=colours)
        self.root.segment("x0", 0, "x1", "y", source=self._edges, color=BLUE, line_width=1.5)
        scale = ColorBar(
            color_mapper=colours,
            ticker=FixedTicker(ticks=[-40, -20, 0]),
            width=8,
            padding=4,
            background_fill_color=PANEL,
            major_label_text_color=MUTED,
            major_tick_line_color=None,
        )
        self.root.add_layout(scale, "right")

    def _draw(self, frames: Frames) -> None:
        power, size, n, edges = measures.channel_matrix(frames)
        self._source.data = {"image": [power.astype(np.float32)], "size": [size]}
        wrapped = np.concatenate([edges - n, edges, edges + n])
        self._edges.data = {"x0": wrapped, "x1": wrapped + size, "y": np.full_like(wrapped, size)}
        self._set_ranges((0, size), (size, 0))
        self.root.title.text = "Channel matrix in dB" + (", kept band" if len(edges) else "")
        self.root.xaxis.axis_label = "Sent symbol" + (f", first {size} of {n}" if size < n else "")
