"""The sink of a sweep's link, which keeps what it measures in each frame."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from afdm_blocks import blocks
from afdm_blocks.blocks.stamps import PER_FRAME
from afdm_blocks.checks import Array
from afdm_blocks.kinds import PATHS, SAMPLES
from afdm_blocks.link import Link
from afdm_blocks.runtime import Block, Frames, Kind
from afdm_blocks.sweep.count_records import column_counts

#: Gives some counts by name, each with a number for every frame of the batch.
Meter = Callable[[Frames], dict[str, Array]]


class Recorder(Block):
    """Runs its `meters` on every batch, and takes the columns that are users' `metrics`.

    Attributes:
        frames: How many have come.
        columns: The names of all columns that came with them.
    """

    per_frame_tags = PER_FRAME

    def __init__(self, kind: Kind, metrics: Sequence[str]) -> None:
        self.inputs = {kind.name: kind}
        self.meters: list[Meter] = []
        self.frames, self.columns = 0, set[str]()
        self._metrics = metrics
        self._batches: list[dict[str, Array]] = []

    def process(self, frames: Frames) -> None:
        found: dict[str, Array] = {}
        for meter in self.meters:
            found |= meter(frames)
        for name in self._metrics:
            values = _numbers(name, frames.columns.get(name, np.full(len(frames), np.nan)))
            found |= _counts(name, np.nan_to_num(values), ~np.isnan(values))
        self._batches.append(found)
        self.frames += len(frames)
        self.columns.update(filter(str.isidentifier, frames.columns))

    def found(self) -> dict[str, Array]:
        """The counts that every frame has."""
        names = [name for name in self._batches[0] if all(name in each for each in self._batches)]
        return {name: np.concatenate([each[name] for each in self._batches]) for name in names}


class ErrorRecorder(Recorder):
    """A recorder that also counts errors, as a `BerSink` with these `options` does."""

    def __init__(self, first: int, stop: int, options: Mapping[str, Any], metrics: Sequence[str]):
        self._sink = blocks.BerSink(first=first, frames=stop - first, **options)
        super().__init__(next(iter(self._sink.inputs.values())), metrics)
        self.meters.append(self._sink.measure)

    def prepare(self) -> None:
        self._sink.prepare()

    def flush(self) -> None:
        self._sink.stopping = self.stopping
        self._sink.flush()

    def report(self) -> Mapping[str, Any]:
        return self._sink.report()


class ColumnProbe(Block):
    """Follows a user's block, and keeps those of its `metrics` that may not reach the sink.

    Columns of the paths and of the tuning never do, and none crosses the air in a burst.
    """

    per_frame_tags = True

    def __init__(self, kind: Kind, metrics: Sequence[str]) -> None:
        self.inputs = self.outputs = {kind.name: kind}
        self.columns: dict[str, list[Frames]] = {}
        self._metrics, self._may_be_slots = metrics, kind in (SAMPLES, PATHS)

    def process(self, frames: Frames) -> Frames:
        self._may_be_slots &= "header" not in frames.tags
        for name in frames.columns.keys() & self._metrics:
            self.columns.setdefault(name, []).append(Frames(frames.index, frames.columns[name]))
        return frames

    def counts(self, name: str, span: range, link: Link) -> dict[str, Array]:
        """Of that metric, for the frames in `span`. A burst's slots are shared among its frames."""
        batches = self.columns[name]
        values = _numbers(name, np.concatenate([each.data for each in batches]))
        numbers = np.concatenate([np.arange(each.index, each.stop) for each in batches])
        if self._may_be_slots:
            numbers = numbers * link.hold // link.csi.slots(link.hold)
        kept = (numbers < span.stop) & ~np.isnan(values)
        rows = numbers[kept] - span.start
        sums = np.bincount(rows, values[kept], len(span))
        return _counts(name, sums, np.bincount(rows, minlength=len(span)))


def reported(name: str, value: Any, frames: int, skipped: int) -> dict[str, Array]:
    """The counts for a number that a block reports after so many `frames`.

    A whole number is a total, and gives a value per frame. Any other is a mean. It stands for the
    frames after the `skipped` ones, all in the first of their units.
    """
    (number,) = _numbers(name, np.array([np.nan if value is None else value]))
    present = np.zeros(frames, np.int64)
    present[skipped] = 0 if np.isnan(number) else frames - skipped
    mean = np.nan_to_num(number) / (frames if is_total(value) else 1)
    return _counts(name, mean * present, present)


def is_total(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _counts(name: str, sums: Array, frames: Array) -> dict[str, Array]:
    return dict(zip(column_counts(name), (sums, frames.astype(np.int64)), strict=True))


def _numbers(name: str, column: Array) -> Array:
    if column.dtype.kind not in "biuf" or column.size != len(column):
        raise ValueError(
            f"the metric {name} must be one real number a frame, got {column.dtype} with shape "
            f"{column.shape[1:]} a frame: reduce it in your block"
        )
    values = column.reshape(-1).astype(np.float64)
    if (np.abs(values) > 1e100).any():
        raise ValueError(f"the metric {name} is infinite or past 1e100: give NaN to skip a frame")
    return values
