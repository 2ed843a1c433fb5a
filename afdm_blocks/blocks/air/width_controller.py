"""The choice of LC-BMMSE's widths, from estimated paths."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from afdm_blocks import air, dsp
from afdm_blocks.air.estimation import tuning
from afdm_blocks.blocks.air.burst_grouping import burst_start, stamped_header
from afdm_blocks.blocks.stamps import stamped_paths, tag
from afdm_blocks.checks import whole
from afdm_blocks.kinds import SAMPLES
from afdm_blocks.runtime import Block, Frames

#: Subcarriers of Doppler by which a path may move and keep its width.
_MOVED = 0.05


class WidthController(Block):
    """Follows the estimator, and stamps HS-JCPS's widths for each burst's own c1 and paths.

    Past 8 paths, or if they do not fit the band, the whole band stays. Frames for an equalizer
    that does not prune pass as they are. It reports the latest `widths` in order of delay, or None.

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
        tuning.least_cost(tuning.judged(paths, layout, 16), layout, 0.1, 16, [2])

    def process(self, frames: Frames) -> Frames:
        if not frames.tags.get("prunes"):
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
        if setting == self._setting and self._age < self._period:
            is_still = np.abs(dopplers - self._dopplers).max() < _MOVED
            if is_still:
                return
        self._setting, self._dopplers, self._age = setting, dopplers, 0
        judged = tuning.judged(paths, layout, header.frames)
        noise_var = tag(frames, "noise_var", "the estimator")
        _, widths = tuning.least_cost(judged, layout, noise_var, band, [k])
        self._widths = None if isinstance(widths, dsp.WholeBand) else [int(w) for w in widths]

    def report(self) -> Mapping[str, Any]:
        return {"widths": self._widths}
