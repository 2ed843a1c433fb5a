"""The choice of c1, from estimated paths."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.blocks.air.bursts import burst_start, stamped_header
from afdm_blocks.blocks.stamps import stamped_paths, tag
from afdm_blocks.checks import whole
from afdm_blocks.dsp.equalizers.catalog import EQUALIZERS
from afdm_blocks.kinds import SAMPLES, TUNING
from afdm_blocks.runtime import Block, Frames

#: Frames of a burst on which the candidates are judged.
_JUDGED = 4
#: Diagonals of LC-BMMSE's band that are kept for the skirts of the outermost paths.
_SKIRTS = 4


class PathController(Block):
    """Runs FCDA on the estimator's paths, among the c1 that the guard and the band allow.

    Each choice is one frame with the tags `c1_index` and `stream`, for the transmitter.
    It reports the latest as `c1_index`.

    Args:
        period: Bursts from one choice to the next.
    """

    inputs = {"samples": SAMPLES}
    outputs = {"tuning": TUNING}

    def __init__(self, period: int = 16) -> None:
        self._period = whole("period", period, 1, 2**31)
        self._bursts = 0
        self._choice: int | None = None

    def prepare(self) -> None:
        for noise_var in (0.1, 0.0):
            dsp.fcda(dsp.Waveform(8, 0, 0, 1), dsp.Paths([1, 1], [0, 1], [0, 0]), noise_var)

    def process(self, frames: Frames) -> Frames | None:
        if frames.index != burst_start(frames):
            return None
        self._bursts += 1
        if (self._bursts - 1) % self._period:
            return None
        header, found = stamped_header(frames), stamped_paths(frames)
        layout, spread = header.layout, int(np.ptp(found.delays))
        candidates = list(layout.c1_choices(spread))
        if _prunes(frames):
            room = tag(frames, "whole_band", "the estimator") - _SKIRTS
            candidates = [k for k in candidates if k * spread <= room] or candidates[:1]
        first = dsp.Paths(found.gains[0], found.delays, found.dopplers)
        judged = np.arange(_JUDGED) * header.frames // _JUDGED
        self._choice = dsp.fcda(
            layout.waveform(header.c1_index),
            first.at_frames(judged, layout.n, layout.prefix),
            tag(frames, "noise_var", "the estimator"),
            candidates,
        )
        tags = {"c1_index": self._choice, "stream": header.stream}
        return Frames(frames.index, np.empty((1, 0), np.uint8), tags)

    def report(self) -> Mapping[str, Any]:
        return {"c1_index": self._choice}


def _prunes(frames: Frames) -> bool:
    """The estimator says so of a user's equalizer."""
    if (name := frames.tags.get("equalizer")) in EQUALIZERS.names:
        return EQUALIZERS.find(name).prunes
    return bool(frames.tags.get("prunes"))
