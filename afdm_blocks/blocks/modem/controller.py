"""The choice of c1 and the pruning widths, as the channel changes."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import cache
from typing import Any

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.blocks.modem.compile_hints import CompileHints
from afdm_blocks.blocks.modem.threads import Threads
from afdm_blocks.blocks.stamps import tag, tuning_tags, waveform_tags
from afdm_blocks.dsp.equalizers.catalog import EQUALIZERS
from afdm_blocks.dsp.mapping.qam import as_constellation
from afdm_blocks.dsp.tuning.search_controllers import Fcda
from afdm_blocks.dsp.tuning.tuner import named_parts
from afdm_blocks.kinds import PATHS, TUNING
from afdm_blocks.parts.origin import is_built_in
from afdm_blocks.runtime import Block, Frames
from afdm_blocks.runtime.block import check_changes
from afdm_blocks.runtime.frames import tag_changes, with_shared_tags


def realizations_at_once(tuner: dsp.Tuner) -> int:
    """How many realizations it tunes for in a fraction of a second. A user's may be slow."""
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
    per_frame_tags = frozenset({"delays", "dopplers", "draw"})
    compile_hints = CompileHints()
    _threads = Threads()

    def __init__(self, method: Any = None, **settings: Any) -> None:
        self.tuner = dsp.Tuner(method=method, **settings)
        self._tags: dict[str, Any] = {}
        self._tuned_for: tuple[dsp.Tuner, Mapping[str, Any], dsp.Paths] | None = None
        self._tunings = 0
        self._ordered: Mapping[str, Any] = {}
        self._made_with: dsp.Tuner | None = None

    def prepare(self) -> None:
        hints, search = self.compile_hints, self.tuner.active_controller
        if hints.threads > 1:
            self._threads = Threads(hints.threads)
        if hints.may_change:
            for n, noise_var in ((8, 0.1), (8, 0.0), (128, 0.1)):
                _load_kernels(Fcda, True, n, noise_var)
        elif is_built_in(search) and search.runs_search:
            # Short frames and double precision have no quick search.
            trials = [(128 if (hints.n or 0) >= 128 else 8, 0.1)]
            for n, noise_var in [*trials, (8, 0.0)] if hints.needs_double else trials:
                _load_kernels(type(search), self.tuner.equalizer_part.prunes, n, noise_var)
                if hints.compares:
                    _load_kernels(Fcda, False, n, noise_var)
        self.prepare_elsewhere()

    def prepare_elsewhere(self) -> None:
        if (only := self.tuner.waveform_family.only) is not None:
            waveform_tags(only)  # The other blocks' processes then know it.

    def process(self, paths: Frames) -> Any:
        """Frames of tuning. Paths with per-frame tags give an iterator of them."""
        if (requested := paths.tags.get("tuner", {})) != self._ordered:
            self.tuner, self._ordered = self._changed(requested), requested
        if paths.frame_tags:
            return self._tune_many(paths)
        return _tuning(paths, self._tags_from(paths, [0])[0])

    def _tune_many(self, paths: Frames) -> Iterator[Frames]:
        most, starts = realizations_at_once(self.tuner), [0, *tag_changes(paths).tolist()]
        tuner = self.tuner
        if (
            most > 1
            and (tuner.active_controller.keeps_settings or not tuner.waveform_family.tunable)
            and not tuner.equalizer_part.prunes
        ):
            # The paths play no part in this choice, so only the first and the last are tuned for.
            tags = self._tags_from(paths, starts[:1] + starts[1:][-1:])
            self._tunings += len(starts[1:-1])
            yield _tuning(paths, tags[0])
            return
        edges = [paths.index + row for row in (*starts, len(paths))]
        for done in range(0, len(starts), most):
            try:
                tags = self._tags_from(paths, starts[done : done + most])
            except ValueError:
                # The stream may end before the realization that fails.
                yield from map(self.process, paths[starts[done] :].runs())
                return
            yield from _joined_tunings(edges[done:], tags)

    def _tags_from(self, paths: Frames, rows: list[int]) -> list[dict[str, Any]]:
        """The tunings from these rows on. Each but the first is the start of a realization."""
        kept = [] if self._is_stale(_frame(paths, rows[0])) else [self._tags]
        if not (new := rows[len(kept) :]):
            return kept
        last = _frame(paths, new[-1])
        chosen = {name: each[new] for name, each in paths.frame_tags.items()}
        delays, dopplers, noise_var, n, prefix = (
            chosen[name] if name in chosen else tag(paths, name, "the fading source")
            for name in ("delays", "dopplers", "noise_var", "n", "prefix")
        )
        every = dsp.Paths(paths.data[new], delays, dopplers)
        draws = [every.of_frames(row) for row in range(len(new))]
        tunings = self._tune(draws, noise_var, n, prefix, last.tags.get("hold", 1))
        shared = {"equalizer": EQUALIZERS.label(self.tuner.equalizer)}
        if "change" in last.tags:
            shared["change"] = last.tags["change"]
        tags = [tuning_tags(each) | shared for each in tunings]
        self._tags, self._tuned_for = tags[-1], (self.tuner, last.tags, draws[-1])
        self._tunings += len(draws)
        return kept + tags

    def _tune(self, draws: list[dsp.Paths], *given: Any) -> list[dsp.Tuning]:
        tuner = self.tuner
        if len(draws) == 1:
            return [tuner.tune(draws[0], *given)]
        parts = tuner.active_controller, tuner.waveform_family, tuner.equalizer_part
        # A user's code need not be thread-safe.
        if not all(map(is_built_in, (*parts, as_constellation(tuner.qam)))):
            return tuner.tune_realizations(draws, *given)
        shares = self._threads.share(
            lambda rows: tuner.tune_realizations(draws[rows], *given), len(draws)
        )
        return [tuning for _, share in shares for tuning in share]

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


def _frame(frames: Frames, row: int) -> Frames:
    return with_shared_tags(frames[row : row + 1])


def _joined_tunings(edges: Sequence[int], tags: Sequence[Mapping[str, Any]]) -> Iterator[Frames]:
    """Batches of tuning in which the frames from `edges[i]` to `edges[i + 1]` have `tags[i]`.

    A batch ends where more changes than c1 and the widths.
    """

    def shared(each: Mapping[str, Any]) -> dict[str, Any]:
        return {**each, "c1": None, "widths": len(each["widths"] or ())}

    start = 0
    for _, group in itertools.groupby(tags, shared):
        run = list(group)
        counts = np.diff(edges[start : start + len(run) + 1])
        rows = {
            name: np.repeat([each[name] for each in run], counts, axis=0)
            for name in ("c1", "widths")
            if any(each.get(name) != run[0].get(name) for each in run)
        }
        empty = np.empty((counts.sum(), 0), np.uint8)
        yield Frames(edges[start], empty, run[0]).with_frame_tags(**rows)
        start += len(run)


@cache
def _load_kernels(search: Any, prunes: bool, n: int, noise_var: float) -> None:
    tuner = dsp.Tuner(method=search(), equalizer="lc-bmmse" if prunes else "mmse", band=4)
    tuner.tune(dsp.Paths([1, 1], [0, 1], [0, 0]), noise_var, n, 1)
