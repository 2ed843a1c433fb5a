"""Mixed batches, in which some tags have a value for each frame.

Where tags change every few frames, a batch for each change would be too short to be fast. A mixed
batch carries those tags as columns instead. Only a block whose own class sets `_takes_mixed` ever
gets one. Any other block, a tap and another host get plain batches, cut where such a tag changes.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from afdm_blocks.runtime.block import Block
from afdm_blocks.runtime.frames import TAG_COLUMN, Frames


def takes_mixed(block: Block) -> bool:
    """A subclass, or an object with a method replaced, may read tags where its class does not."""
    kind = type(block)
    replaced = any(callable(getattr(kind, name, None)) for name in vars(block))
    return bool(vars(kind).get("_takes_mixed")) and not replaced


def frame_tags(frames: Frames) -> dict[str, NDArray[Any]]:
    """The tags that have a row a frame. A plain batch has none."""
    return {
        name.removeprefix(TAG_COLUMN): column
        for name, column in frames.columns.items()
        if name.startswith(TAG_COLUMN)
    }


def with_frame_tags(frames: Frames, **rows: NDArray[Any]) -> Frames:
    """`frames` with these tags added or replaced, each with a number or a row of them a frame."""
    tags = {name: value for name, value in frames.tags.items() if name not in rows}
    columns = {**frames.columns, **{TAG_COLUMN + name: each for name, each in rows.items()}}
    return Frames(frames.index, frames.data, tags, columns)


def changes(frames: Frames) -> NDArray[Any]:
    """The rows whose tags differ from those of the row before."""
    differs = np.zeros(max(len(frames) - 1, 0), bool)
    for rows in frame_tags(frames).values():
        differs |= (rows[1:] != rows[:-1]).any(axis=tuple(range(1, rows.ndim)))
    return np.flatnonzero(differs) + 1


def first_run(frames: Frames) -> int:
    """How many frames have the tags of the first."""
    if not frame_tags(frames):
        return len(frames)
    looked = 8  # Most runs are short, and a long batch is asked once for each.
    while not len(found := changes(frames[:looked])) and looked < len(frames):
        looked *= 8
    return int(found[0]) if len(found) else len(frames)


def plain(run: Frames) -> Frames:
    """Frames that all have the tags of the first, as a plain batch."""
    if not (own := frame_tags(run)):
        return run
    return run.with_tags(**{name: rows[0].tolist() for name, rows in own.items()})


def runs(frames: Frames) -> Iterator[Frames]:
    """`frames` as plain batches."""
    starts = [0, *changes(frames).tolist()]
    for start, stop in zip(starts, [*starts[1:], len(frames)], strict=True):
        yield plain(frames[start:stop])
