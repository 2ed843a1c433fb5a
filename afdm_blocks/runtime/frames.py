"""The unit that blocks exchange: a batch of consecutive frames."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

#: What the name of a column starts with that stands for a tag, in a mixed batch.
TAG_COLUMN = "@tag "


@dataclass(frozen=True, eq=False)
class Frames:
    """Consecutive frames that share their tags.

    Attributes:
        index: Number of the first frame in its stream. A jump between batches marks a loss.
        data: The payload, one row a frame.
        tags: Plain values (None, bool, int, float, str, bytes, lists and dicts of them) that
            hold for every frame of the batch. A change of tags therefore starts a new batch.
        columns: Further arrays, each with one row a frame.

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


def size_of(frames: Frames) -> int:
    """Bytes in all the arrays of a batch."""
    return frames.data.nbytes + sum(column.nbytes for column in frames.columns.values())


def private_copy(frames: Frames) -> Frames:
    """The same frames in memory of their own."""
    columns = {name: column.copy() for name, column in frames.columns.items()}
    return Frames(frames.index, frames.data.copy(), dict(frames.tags), columns)
