"""The choice of c1 and the pruning widths, as the channel changes."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.blocks.changes import check_changes
from afdm_blocks.blocks.stamps import tag, tuning_tags, waveform_tags
from afdm_blocks.dsp.equalizers.catalog import EQUALIZERS
from afdm_blocks.dsp.tuning.fcda import Fcda
from afdm_blocks.dsp.tuning.tuner import named_parts
from afdm_blocks.kinds import PATHS, TUNING
from afdm_blocks.runtime import Block, Frames


class Controller(Block):
    """Tunes when the paths or the noise change, and gives every frame its tuning as tags.

    It also stamps `equalizer`, the receiver that it tuned for. All its settings can be set while
    it runs, directly or by a `tuner` tag on the paths, which acts on that very frame. It passes
    on their `change` tag. A change names its parts: ours, or those that the block was made with.

    Args:
        method: "hs-jcps", "fcda", "fixed" or your own. None picks the one that suits the other
            settings.
        **settings: The rest of `dsp.Tuner`: `band`, `equalizer`, `waveform`, `qam` and so on.

    Attributes:
        tuner: What makes the choice.
    """

    inputs = {"paths": PATHS}
    outputs = {"tuning": TUNING}

    def __init__(self, method: Any = None, **settings: Any) -> None:
        self.tuner = dsp.Tuner(method=method, **settings)
        self._tags: dict[str, Any] = {}
        self._tuned_for: tuple[dsp.Tuner, Mapping[str, Any], dsp.Paths] | None = None
        self._tunings = 0
        self._ordered: Mapping[str, Any] = {}
        self._made_with: dsp.Tuner | None = None

    def prepare(self) -> None:
        for noise_var in (0.1, 0.0):
            dsp.Tuner(method=Fcda(), band=2).tune(
                dsp.Paths([1, 1], [0, 1], [0, 0]), noise_var, 8, 1
            )
        if (only := self.tuner._family.only) is not None:
            waveform_tags(only)  # The processes that are forked from here then know it.

    def process(self, paths: Frames) -> Frames:
        if (ordered := paths.tags.get("tuner", {})) != self._ordered:
            self.tuner, self._ordered = self._changed(ordered), ordered
        if self._is_stale(paths):
            delays, dopplers, noise_var, n, prefix = (
                tag(paths, name, "the fading source")
                for name in ("delays", "dopplers", "noise_var", "n", "prefix")
            )
            first = dsp.Paths(paths.data[0], delays, dopplers)
            tuning = self.tuner.tune(first, noise_var, n, prefix, paths.tags.get("hold", 1))
            equalizer = EQUALIZERS.label(self.tuner.equalizer)
            self._tags = {**tuning_tags(tuning), "equalizer": equalizer}
            if "change" in paths.tags:
                self._tags["change"] = paths.tags["change"]
            self._tuned_for = (self.tuner, paths.tags, first)
            self._tunings += 1
        return Frames(paths.index, np.empty((len(paths), 0), np.uint8), self._tags)

    def _changed(self, settings: Mapping[str, Any]) -> dsp.Tuner:
        self._made_with = self._made_with or self.tuner
        return replace(self.tuner, **named_parts(settings, self._made_with))

    def _is_stale(self, paths: Frames) -> bool:
        if self._tuned_for is None:
            return True
        tuner, tags, first = self._tuned_for
        if tuner != self.tuner or tags != paths.tags:
            return True
        return not np.allclose(np.abs(paths.data[0]), np.abs(first.gains), atol=0)

    def report(self) -> Mapping[str, Any]:
        return {"tunings": self._tunings}

    def set(self, **settings: Any) -> None:
        check_changes(self, settings, [field.name for field in fields(self.tuner)])
        tuner = self._changed(settings)
        if self._tuned_for is not None:
            _, tags, first = self._tuned_for
            tuner.check([first], tags["n"], tags["prefix"])
        self.tuner = tuner
