"""The end of a radar's flowgraph."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from afdm_blocks.blocks.sensing.intervals import TARGETS, stamped_grid
from afdm_blocks.checks import Array, whole
from afdm_blocks.dsp.sensing.cancellation import MAX_TARGETS
from afdm_blocks.runtime import Block, Frames

#: The most cells on each side of a map that is drawn.
_DRAWN = 400


def detections(targets: Frames) -> list[dict[str, Any]]:
    """The targets of a batch in physical units, by interval and then the strongest first."""
    grid = stamped_grid(targets)
    return [
        {
            "interval": targets.index + row,
            "range_m": grid.range_of(delay),
            "speed_mps": grid.speed_of(doppler),
            "delay_s": delay / grid.rate,
            "doppler_hz": doppler * grid.rate,
            "snr_db": float(10 * np.log10(max(snr, 1e-30))),
        }
        for row, count in enumerate(targets.columns["count"])
        for delay, doppler, snr in targets.data[row, :count].tolist()
    ]


def picture(targets: Frames) -> Array:
    """The last map in dB over its median. A large one is reduced to the maxima of its parts."""
    power = targets.columns["power"][-1]
    floor = max(float(np.median(power)), 1e-12 * float(power.max()), 1e-30)
    for axis, size in enumerate(power.shape):
        starts = np.linspace(0, size, min(size, _DRAWN), endpoint=False).astype(int)
        power = np.maximum.reduceat(power, starts, axis)
    return np.asarray(10 * np.log10(np.maximum(power / floor, 1e-3)), np.float32)


class TargetSink(Block):
    """Counts `intervals`, `cells` and targets `found`, and reports the `latest` interval's.

    Its last report also has the `detections`, and the last `picture` of the map as bytes.

    Args:
        keep: The most detections to keep. Later ones are only counted, so memory stays flat.

    >>> TargetSink().report()["found"]
    0
    """

    inputs = {"targets": TARGETS}

    def __init__(self, keep: int = 100_000) -> None:
        self._keep = whole("keep", keep, 0, 10**6)
        self._kept: list[dict[str, Any]] = []
        self._last: Frames | None = None
        self._report: dict[str, Any] = dict.fromkeys(
            ("intervals", "cells", "found", "outside", "full"), 0
        )

    def process(self, targets: Frames) -> None:
        c, r = targets.columns, self._report
        r["intervals"] += len(targets)
        r["found"] += int(c["count"].sum())
        r["outside"] += int(c["outside"].sum())
        r["full"] += int(np.sum(c["count"] + c["outside"] == MAX_TARGETS))
        r["cells"] += float(c["cells"].sum())
        if c["cells"].any():
            r["resolution"] = c["resolution"][c["cells"] > 0][-1].tolist()
        if len(self._kept) < self._keep:
            self._kept += detections(targets)[: self._keep - len(self._kept)]
        self._last = targets[-1:].with_columns(power=c["power"][-1:].copy())
        r["latest"] = detections(self._last)

    def flush(self) -> None:
        self._report["detections"] = self._kept
        if self._last is not None:
            drawn = picture(self._last)
            self._report["picture"] = [self._last.index, *drawn.shape, drawn.tobytes()]

    def report(self) -> Mapping[str, Any]:
        return self._report
