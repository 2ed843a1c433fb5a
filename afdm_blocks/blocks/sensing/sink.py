"""The end of a radar's flowgraph."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from afdm_blocks.blocks.sensing.intervals import TARGETS, stamped_grid
from afdm_blocks.checks import whole
from afdm_blocks.dsp.sensing.fitting import MAX_TARGETS
from afdm_blocks.runtime import Block, Frames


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


class TargetSink(Block):
    """Counts `intervals`, `cells` and targets `found`, and reports the `latest` interval's.

    Its last report also has the `detections`.

    Args:
        keep: The most detections to keep. Later ones are only counted, so memory stays flat.

    >>> TargetSink().report()["found"]
    0
    """

    inputs = {"targets": TARGETS}

    def __init__(self, keep: int = 100_000) -> None:
        self._keep = whole("keep", keep, 0, 10**6)
        self._kept: list[dict[str, Any]] = []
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
        r["latest"] = detections(targets[-1:])

    def flush(self) -> None:
        self._report["detections"] = self._kept

    def report(self) -> Mapping[str, Any]:
        return self._report
