"""A radar's page: the latest map with its targets, and their ranges and speeds over time."""

from collections import deque
from typing import Any

import numpy as np
from bokeh.document import Document
from bokeh.models import ColumnDataSource, LinearColorMapper
from bokeh.palettes import Inferno256

from afdm_blocks.blocks.sensing.sink import detections
from afdm_blocks.radar import Radar
from afdm_blocks.radar.results import extent
from afdm_blocks.runtime import Running
from afdm_blocks.scope.document import lay_out, readout
from afdm_blocks.scope.plots import TIME_LABELS, Chart
from afdm_blocks.scope.style import BLUE
from afdm_blocks.scope.watch import HISTORY, PERIOD, Watch


class RadarWatch(Watch):
    """Its `samples` are the estimator's output. `tracks` has the time and targets of new maps."""

    def __init__(self, running: Running, radar: Radar) -> None:
        super().__init__(running, running.tap(radar.estimator, frames=1))
        self.radar = radar
        self.tracks: deque[tuple[float, Any]] = deque(maxlen=round(HISTORY / PERIOD))

    def _record(self) -> None:
        if self._has_moved(self.radar.sink):
            found = self.status[self.radar.sink].get("latest", [])
            self.tracks.append((self.status.seconds, found))


def fill(watch: RadarWatch, document: Document) -> None:
    near, far, *speeds = edges = extent(watch.radar.grid)
    tracks = (
        Track("range_m", "Range in m", (near, far)),
        Track("speed_mps", "Speed in m/s", (min(speeds), max(speeds))),
    )
    lay_out(document, watch, _readout, [(Map(edges), *tracks)])


def _readout(watch: RadarWatch) -> str:
    r = watch.radar.result(watch.status)
    cells = {"Intervals": f"{r.intervals:,}", "Detections": f"{r.found:,}"}
    cells["Resolution"] = f"{r.range_resolution_m:.3g} m, {r.speed_resolution_mps:.3g} m/s"
    latest = watch.tracks[-1][1] if watch.tracks and not watch.silent_for else []
    cells["Latest targets"] = str(len(latest))
    for each in latest[:1]:
        cells["Strongest"] = "{range_m:z.1f} m, {speed_mps:+z.1f} m/s".format(**each)
        cells["Its SNR"] = "{snr_db:z.1f} dB".format(**each)
    return readout(watch, cells.items())


class Map(Chart):
    span = 2

    def __init__(self, edges: tuple[float, float, float, float]) -> None:
        title = "Range-Doppler map, from its median to its peak in dB"
        super().__init__("map", title, ("Range in m", "Speed in m/s"), "range_m", "speed_mps")
        near, far, top, bottom = edges
        self._set_ranges((near, far), (bottom, top))
        self._image = ColumnDataSource({"image": []}, name="picture data")
        self._colours = LinearColorMapper(Inferno256, low=0, high=20)
        place: dict[str, Any] = {"x": near, "y": bottom, "dw": far - near, "dh": top - bottom}
        self.root.image("image", source=self._image, color_mapper=self._colours, **place)
        rings: dict[str, Any] = {"size": 18, "fill_color": None, "line_color": "cyan"}
        self.root.scatter("range_m", "speed_mps", source=self._source, **rings)

    def update(self, watch: RadarWatch) -> None:
        if (frames := watch.samples) and (picture := watch.radar.result(watch.status).picture):
            decibels, found = picture[1], detections(frames[-1:])
            self._image.data = {"image": [decibels[::-1].copy()]}
            self._colours.high = max(20, float(decibels.max()))
            self._show(**{n: np.array([each[n] for each in found]) for n in self._source.data})


class Track(Chart):
    def __init__(self, key: str, title: str, span: tuple[float, float]) -> None:
        super().__init__(key, title, TIME_LABELS, "x", "y")
        self._key = key
        self._set_ranges((-HISTORY, 0.5), span)
        self.root.scatter("x", "y", source=self._source, color=BLUE, size=4)

    def update(self, watch: RadarWatch) -> None:
        now = watch.status.seconds
        points = [(then - now, each[self._key]) for then, found in watch.tracks for each in found]
        x, y = np.array(points).reshape(-1, 2).T
        self._show(x=x, y=y)
