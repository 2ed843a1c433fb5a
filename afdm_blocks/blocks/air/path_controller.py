"""The choice of c1, from estimated paths."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.air.estimation import tuning
from afdm_blocks.blocks.air.burst_grouping import burst_start, stamped_header
from afdm_blocks.blocks.stamps import stamped_paths, tag
from afdm_blocks.checks import whole
from afdm_blocks.dsp.equalizers.catalog import EQUALIZERS
from afdm_blocks.kinds import SAMPLES, TUNING
from afdm_blocks.runtime import Block, Frames


class PathController(Block):
    """Chooses c1 on the estimator's paths, among those that the guard allows.

    It runs HS-JCPS for an equalizer that prunes, and FCDA for any other.
    Each choice is one frame with the tags `c1_index` and `stream`, for the transmitter.
    It reports the latest as `c1_index`.

    Args:
        period: Bursts from one choice to the next.

    >>> from afdm_blocks import air
    >>> from afdm_blocks.link import Link
    >>> from afdm_blocks.runtime import Block
    >>> class Listener(Block):
    ...     inputs = PathController.outputs
    ...     def process(self, frames): print(frames.tags["c1_index"] >= 2)
    >>> link = Link(csi="estimated", channel="awgn", ebn0=20, frames=16)
    >>> _ = link.graph.connect(link.air.chain.estimator, PathController(), Listener())
    >>> _ = link.run("inline")
    True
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
        header = stamped_header(frames)
        layout, noise_var = header.layout, tag(frames, "noise_var", "the estimator")
        paths = tuning.judged(stamped_paths(frames), layout, header.frames)
        among = tuning.candidates(paths, layout)
        if _prunes(frames):
            band = tag(frames, "whole_band", "the estimator")
            self._choice, _ = tuning.least_cost(paths, layout, noise_var, band, among)
        else:
            self._choice = dsp.fcda(layout.waveform(header.c1_index), paths, noise_var, among)
        tags = {"c1_index": self._choice, "stream": header.stream}
        return Frames(frames.index, np.empty((1, 0), np.uint8), tags)

    def report(self) -> Mapping[str, Any]:
        return {"c1_index": self._choice}


def _prunes(frames: Frames) -> bool:
    """The estimator says so of a user's equalizer."""
    if (name := frames.tags.get("equalizer")) in EQUALIZERS.names:
        return EQUALIZERS.find(name).prunes
    return bool(frames.tags.get("prunes"))
