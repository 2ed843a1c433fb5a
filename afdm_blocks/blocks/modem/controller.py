"""The choice of c1 and the pruning widths, as the channel changes."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from functools import cache
from typing import Any

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.blocks.changes import check_changes
from afdm_blocks.blocks.mixed_stamps import joined_tunings, mixed_paths
from afdm_blocks.blocks.modem.outlook import Outlook
from afdm_blocks.blocks.stamps import tag, tuning_tags, waveform_tags
from afdm_blocks.dsp.equalizers.catalog import EQUALIZERS
from afdm_blocks.dsp.tuning.search_controllers import Fcda
from afdm_blocks.dsp.tuning.tuner import named_parts
from afdm_blocks.kinds import PATHS, TUNING
from afdm_blocks.parts.origin import is_built_in
from afdm_blocks.runtime import Block, Frames
from afdm_blocks.runtime.block import Output
from afdm_blocks.runtime.mixed import changes, frame_tags, plain, runs


def draws_at_once(tuner: dsp.Tuner) -> int:
    """How many draws it tunes for in a fraction of a second. A user's controller may be slow."""
    if type(tuner) is not dsp.Tuner:  # It may have a `tune` of its own.
        return 1
    controller, prunes = tuner.active_controller, tuner.equalizer_part.prunes
    if not is_built_in(controller) or (
        controller.runs_search and (prunes or controller.limited_by_band)
    ):
        return 16
    return 512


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

    >>> from afdm_blocks.testing import run_block
    >>> tags = run_block(Controller(c1_index=3, equalizer="mmse")).tags  # 32 subcarriers
    >>> tags["c1"] == 3 / 64, tags["equalizer"]
    (True, 'mmse')
    """

    inputs = {"paths": PATHS}
    outputs = {"tuning": TUNING}
    _takes_mixed = True
    _outlook = Outlook()

    def __init__(self, method: Any = None, **settings: Any) -> None:
        self.tuner = dsp.Tuner(method=method, **settings)
        self._tags: dict[str, Any] = {}
        self._tuned_for: tuple[dsp.Tuner, Mapping[str, Any], dsp.Paths] | None = None
        self._tunings = 0
        self._ordered: Mapping[str, Any] = {}
        self._made_with: dsp.Tuner | None = None

    def prepare(self) -> None:
        outlook, search = self._outlook, self.tuner.active_controller
        if outlook.is_open:
            for n, noise_var in ((8, 0.1), (8, 0.0), (128, 0.1)):
                _load_kernels(Fcda, True, n, noise_var)
        elif is_built_in(search) and search.runs_search:
            # Short frames and double precision have no quick search.
            trials = [(128 if (outlook.n or 0) >= 128 else 8, 0.1)]
            for n, noise_var in [*trials, (8, 0.0)] if outlook.needs_double else trials:
                _load_kernels(type(search), self.tuner.equalizer_part.prunes, n, noise_var)
        self._introduce()

    def _introduce(self) -> None:
        if (only := self.tuner.waveform_family.only) is not None:
            waveform_tags(only)  # The other blocks' processes then know it.

    def process(self, paths: Frames) -> Frames:
        self._obey(paths)
        return _tuning(paths, self._tags_from(paths, [0])[0])

    def _process_mixed(self, *frames: Frames) -> Output:
        return self._mixed(*frames) if frame_tags(*frames) else self.process(*frames)

    def _obey(self, paths: Frames) -> None:
        if (ordered := paths.tags.get("tuner", {})) != self._ordered:
            self.tuner, self._ordered = self._changed(ordered), ordered

    def _mixed(self, paths: Frames) -> Iterator[Frames]:
        self._obey(paths)
        most, starts = draws_at_once(self.tuner), [0, *changes(paths).tolist()]
        if (
            most > 1
            and self.tuner.active_controller.keeps_settings
            and not self.tuner.equalizer_part.prunes
        ):
            # The paths play no part in this choice, so only the first draw and the last are asked.
            tags = self._tags_from(paths, starts[:1] + starts[1:][-1:])
            self._tunings += len(starts[1:-1])
            yield _tuning(paths, tags[0])
            return
        edges = [paths.index + row for row in (*starts, len(paths))]
        for done in range(0, len(starts), most):
            try:
                tags = self._tags_from(paths, starts[done : done + most])
            except ValueError:
                # The stream may end before the draw that fails.
                yield from map(self.process, runs(paths[starts[done] :]))
                return
            yield from joined_tunings(edges[done:], tags)

    def _tags_from(self, paths: Frames, rows: list[int]) -> list[dict[str, Any]]:
        """The tunings from these rows on. Each but the first is the start of a draw."""
        kept = [] if self._is_stale(plain(paths[rows[0] : rows[0] + 1])) else [self._tags]
        if not (new := rows[len(kept) :]):
            return kept
        last = plain(paths[new[-1] : new[-1] + 1])
        delays, dopplers, noise_var, n, prefix = (
            tag(last, name, "the fading source")
            for name in ("delays", "dopplers", "noise_var", "n", "prefix")
        )
        mixed = mixed_paths(paths, paths.data)
        draws = mixed.each(new) if mixed else [dsp.Paths(last.data[0], delays, dopplers)]
        given = (noise_var, n, prefix, last.tags.get("hold", 1))
        if len(draws) == 1:
            tunings = [self.tuner.tune(draws[0], *given)]
        else:
            tunings = self.tuner.tune_realizations(draws, *given)
        shared = {"equalizer": EQUALIZERS.label(self.tuner.equalizer)}
        if "change" in last.tags:
            shared["change"] = last.tags["change"]
        tags = [tuning_tags(each) | shared for each in tunings]
        self._tags, self._tuned_for = tags[-1], (self.tuner, last.tags, draws[-1])
        self._tunings += len(draws)
        return kept + tags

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


def _tuning(paths: Frames, tags: Mapping[str, Any]) -> Frames:
    return Frames(paths.index, np.empty((len(paths), 0), np.uint8), tags)


@cache
def _load_kernels(search: Any, prunes: bool, n: int, noise_var: float) -> None:
    tuner = dsp.Tuner(method=search(), equalizer="lc-bmmse" if prunes else "mmse", band=4)
    tuner.tune(dsp.Paths([1, 1], [0, 1], [0, 0]), noise_var, n, 1)
