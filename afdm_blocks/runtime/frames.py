"""The unit that blocks exchange: a batch of consecutive frames."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: A per-frame tag travels as a column, whose name is this followed by the tag's.
TAG_COLUMN = "@tag "


@dataclass(frozen=True, eq=False)
class Frames:
    """A batch of consecutive frames, with their metadata.

    Attributes:
        index: Number of the first frame in its stream. A jump between batches marks a loss.
        data: The payload, one row per frame.
        tags: Plain values (None, bool, int, float, str, bytes, lists and dicts of them) that
            hold for every frame of the batch. A change of tags therefore starts a new batch.
        columns: Further arrays, each with one row per frame.

    A tag that changes every few frames would make batches too short to be fast. It can be a
    *per-frame tag* instead: see `with_frame_tags`. A block is given those only if it sets
    `per_frame_tags`. Any other block, a tap and another host get the batch's `runs`.

    >>> import numpy as np
    >>> batch = Frames(10, np.zeros((4, 8)), {"qam": 4})
    >>> len(batch), batch[1:].index, batch.stop
    (4, 11, 14)
    """

    index: int
    data: NDArray[Any]
    tags: Mapping[str, Any] = field(default_factory=dict)
    columns: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.index < 0:
            raise ValueError(f"a frame number cannot be negative, got {self.index}")
        if self.data.ndim == 0:
            raise ValueError("data needs one row a frame, got a scalar")
        for name, column in self.columns.items():
            if column.shape[:1] != self.data.shape[:1]:
                raise ValueError(
                    f"column {name!r} has shape {column.shape}, but there are {len(self)} frames"
                )

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, rows: slice) -> Frames:
        """A run of these frames, counted from the start of the batch. It shares their memory."""
        start, _, step = rows.indices(len(self))
        if step != 1:
            raise ValueError("the frames of a batch are consecutive: slice without a step")
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Frames(self.index + start, self.data[rows], self.tags, columns)

    @property
    def stop(self) -> int:
        """Number of the frame after the last."""
        return self.index + len(self)

    def with_data(self, data: NDArray[Any]) -> Frames:
        """The same frames with another payload."""
        return Frames(self.index, data, self.tags, self.columns)

    def with_tags(self, **tags: Any) -> Frames:
        """The same frames with these tags added or replaced."""
        replaced = {TAG_COLUMN + name for name in tags}
        columns = {name: each for name, each in self.columns.items() if name not in replaced}
        return Frames(self.index, self.data, {**self.tags, **tags}, columns)

    def with_columns(self, **columns: NDArray[Any]) -> Frames:
        """The same frames with these columns added or replaced."""
        return Frames(self.index, self.data, self.tags, {**self.columns, **columns})

    def with_frame_tags(self, **rows: ArrayLike) -> Frames:
        """The same frames with these tags added or replaced, each with its numbers for each frame.

        >>> batch = Frames(0, np.zeros((3, 8))).with_frame_tags(c2=[0.1, 0.1, 0.3])
        >>> [(len(run), run.tags) for run in batch.runs()]
        [(2, {'c2': 0.1}), (1, {'c2': 0.3})]
        """
        tags = {name: value for name, value in self.tags.items() if name not in rows}
        added = {TAG_COLUMN + name: np.asarray(each) for name, each in rows.items()}
        return Frames(self.index, self.data, tags, {**self.columns, **added})

    @property
    def frame_tags(self) -> dict[str, NDArray[Any]]:
        """The per-frame tags, each with one row per frame. They are not among `tags`."""
        return {
            name.removeprefix(TAG_COLUMN): column
            for name, column in self.columns.items()
            if name.startswith(TAG_COLUMN)
        }

    def per_frame(self, name: str) -> NDArray[Any]:
        """A tag's value with one row per frame, whether it is a per-frame tag or the batch's."""
        if (rows := self.columns.get(TAG_COLUMN + name)) is not None:
            return rows
        return np.broadcast_to(self.tags[name], (len(self), *np.shape(self.tags[name])))

    def runs(self) -> Iterator[Frames]:
        """The batch cut wherever a per-frame tag changes. In each piece, all tags are in `tags`."""
        for start, stop in itertools.pairwise([0, *tag_changes(self).tolist(), len(self)]):
            yield with_shared_tags(self[start:stop])


def tag_changes(frames: Frames, ignored: Collection[str] = ()) -> NDArray[Any]:
    """The rows in which a per-frame tag differs from the row before, `ignored` tags aside."""
    differs = np.zeros(max(len(frames) - 1, 0), bool)
    for name, rows in frames.frame_tags.items():
        if name not in ignored:
            differs |= (rows[1:] != rows[:-1]).any(axis=tuple(range(1, rows.ndim)))
    return np.flatnonzero(differs) + 1


def with_shared_tags(frames: Frames, ignored: Collection[str] = ()) -> Frames:
    """`frames` with the first frame's per-frame tags as tags of the batch, `ignored` tags aside."""
    first = {n: rows[0].tolist() for n, rows in frames.frame_tags.items() if n not in ignored}
    return frames.with_tags(**first) if first else frames


def size_of(frames: Frames) -> int:
    """Bytes in all the arrays of a batch."""
    return frames.data.nbytes + sum(column.nbytes for column in frames.columns.values())


def private_copy(frames: Frames) -> Frames:
    """The same frames in memory of their own."""
    columns = {name: column.copy() for name, column in frames.columns.items()}
    return Frames(frames.index, frames.data.copy(), dict(frames.tags), columns)
