"""The paths of frames that belong to several draws."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.propagation.paths import Paths, phase_steps, turned


class MixedPaths(NamedTuple):
    """As `Paths`, but all three have a row a frame. They come from draws that were checked."""

    gains: Array
    delays: Array
    dopplers: Array

    def rows(self, chosen: Array) -> "MixedPaths":
        return MixedPaths(self.gains[chosen], self.delays[chosen], self.dopplers[chosen])

    def each(self, rows: Sequence[int] | Array) -> list[Paths]:
        """Those rows. They are not checked again, which would cost as much as a frame."""
        made = [object.__new__(Paths) for _ in rows]
        for name, values in self.rows(np.array(rows, np.int64))._asdict().items():
            values.flags.writeable = False
            for paths, row in zip(made, values, strict=True):
                object.__setattr__(paths, name, row)
        return made

    def at_frames(self, rows: Array, ages: Array, n: int, prefix: int) -> "MixedPaths":
        """Row `rows[f]`, `ages[f]` frames later, for each f: what `Paths.at_frames` gives."""
        frames = self.rows(rows)
        if not ages.any():
            return frames
        steps = phase_steps(self.dopplers.ravel(), n, prefix).reshape(self.dopplers.shape)
        return frames._replace(gains=turned(frames.gains, steps[rows], ages))

    @classmethod
    def of(cls, draws: list[Paths]) -> "MixedPaths":
        """A row for each of `draws`, which have one row of gains and equally many paths."""
        return cls(*(np.array([getattr(each, name) for each in draws]) for name in cls._fields))
