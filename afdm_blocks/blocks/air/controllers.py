"""The choice of c1 and of LC-BMMSE's widths, from estimated paths."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from afdm_blocks import air, dsp
from afdm_blocks.air.estimation import tuning
from afdm_blocks.blocks.air.burst_grouping import burst_start, stamped_header
from afdm_blocks.blocks.stamps import stamped_paths, tag
from afdm_blocks.checks import whole
from afdm_blocks.dsp.equalizers.catalog import EQUALIZERS
from afdm_blocks.kinds import SAMPLES, TUNING
from afdm_blocks.runtime import Block, Frames

#: The normalized Doppler by which a path may move and keep its width.
_MOVED = 0.05


class PathController(Block):
    """Chooses c1 on the estimator's paths, among those that the guard allows, in AFDM's bursts.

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
        if frames.index != burst_start(frames) or stamped_header(frames).waveform != "afdm":
            return None
        self._bursts += 1
        if (self._bursts - 1) % self._period:
            return None
        header = stamped_header(frames)
        layout, noise_var = header.layout, tag(frames, "noise_var", "the estimator")
        paths = tuning.sample_frames(stamped_paths(frames), layout, header.frames)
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
    """Whether the equalizer prunes. For a user's equalizer, the estimator's tag tells."""
    if (name := frames.tags.get("equalizer")) in EQUALIZERS.names:
        return EQUALIZERS.find(name).prunes
    return bool(frames.tags.get("prunes"))


class WidthController(Block):
    """Follows the estimator, and stamps HS-JCPS's widths for each burst's own c1 and paths.

    Past 8 paths, or if they do not fit the band, the whole band stays. Frames for an equalizer
    that does not prune pass as they are, and so do those of other waveforms than AFDM. It reports
    the latest `widths` in order of delay, or None.

    Args:
        period: Bursts that a choice is kept for, while the paths stay where they are.

    >>> WidthController().report()
    {'widths': None}
    """

    inputs = outputs = {"samples": SAMPLES}

    def __init__(self, period: int = 16) -> None:
        self._period = whole("period", period, 1, 2**31)
        self._burst: int | None = None
        self._age = 0
        self._setting: tuple[Any, ...] = ()
        self._dopplers = np.empty(0)
        self._widths: list[int] | None = None

    def prepare(self) -> None:
        layout = air.Layout()
        paths = dsp.Paths([[1, 0.5]], [0, 1], [0, 0.1])
        tuning.least_cost(tuning.sample_frames(paths, layout, 16), layout, 0.1, 16, [2])

    def process(self, frames: Frames) -> Frames:
        if not frames.tags.get("prunes") or stamped_header(frames).waveform != "afdm":
            return frames
        paths = stamped_paths(frames)
        order = np.lexsort((paths.dopplers, paths.delays))
        if (start := burst_start(frames)) != self._burst:
            self._burst = start
            given = (paths.gains[:, order], paths.delays[order], paths.dopplers[order])
            self._choose(frames, dsp.Paths(*given))
        if self._widths is None:
            return frames
        widths = [self._widths[place] for place in np.argsort(order)]
        return frames.with_tags(widths=widths, whole_band=None)

    def _choose(self, frames: Frames, paths: dsp.Paths) -> None:
        header, band = stamped_header(frames), tag(frames, "whole_band", "the estimator")
        layout, k = header.layout, header.c1_index
        setting = (layout, k, band, (paths.delays - paths.delays[0]).tolist())
        dopplers = paths.dopplers
        self._age += 1
        is_current = setting == self._setting and self._age < self._period
        if is_current and np.abs(dopplers - self._dopplers).max() < _MOVED:
            return
        self._setting, self._dopplers, self._age = setting, dopplers, 0
        sampled = tuning.sample_frames(paths, layout, header.frames)
        noise_var = tag(frames, "noise_var", "the estimator")
        _, widths = tuning.least_cost(sampled, layout, noise_var, band, [k])
        self._widths = None if isinstance(widths, dsp.WholeBand) else [int(w) for w in widths]

    def report(self) -> Mapping[str, Any]:
        return {"widths": self._widths}
