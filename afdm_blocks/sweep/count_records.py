"""What a job measures, as it is stored: some counts for each unit of frames.

A unit is a channel realization, or a fixed number of frames where the channel does not fade.
"""

import json
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from afdm_blocks.checks import Array

#: The files of a sweep's folder that list its points, and hold their records.
MANIFEST, RECORDS = "sweep.json", "counts.log"
#: The counts that a unit has as a mean over its frames. It has any other as a sum.
_MEANS = {
    *("predicted", "error_power", "channel_error", "channel_power"),
    *("weight", "raw_ber", "turbo_rounds"),
}


def column_counts(name: str) -> tuple[str, str]:
    """The names of the two counts for a user's metric: its sum, and the frames that have it."""
    return f"sum of {name}", f"frames with {name}"


def _folded(
    units: Mapping[str, Array], frames: Array, period: int
) -> tuple[dict[str, Array], Array]:
    """The counts and the `frames` of units, with those that lie a `period` apart taken as one."""
    places = np.arange(len(frames)) % period
    merged = np.bincount(places, frames)
    return {
        name: np.bincount(places, values * frames) / merged
        if name in _MEANS
        else np.bincount(places, values)
        for name, values in units.items()
    }, merged.astype(np.int64)


class Counts(NamedTuple):
    """One record: consecutive frames of a point's stream.

    Attributes:
        frame_bits: 0 if the sink counts no bits.
        units: By name, a number for each unit. A count is missing where the link does not give
            it, or the job was stored before there was such a count.
    """

    first: int
    frames: int
    frame_bits: int
    units: Mapping[str, list[Any]]

    @classmethod
    def of_frames(cls, first: int, frame_bits: int, found: Mapping[str, Array], unit: int) -> Self:
        """From what was `found` in each frame."""
        frames = len(next(iter(found.values())))
        edges, units = np.arange(0, frames, unit), {}
        for name, values in found.items():
            sums = np.add.reduceat(values, edges)
            if name in _MEANS:
                units[name] = [float(f"{v:.6g}") for v in sums / np.diff(edges, append=frames)]
            else:
                units[name] = sums.tolist()
        return cls(first, frames, frame_bits, units)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        units = {name: values for name, values in record.items() if isinstance(values, list)}
        return cls(record["first"], record["frames"], record["frame_bits"], units)

    def of_unit(self, number: int, size: int) -> "Counts":
        """The record of one unit alone, where a unit has `size` frames."""
        units = {name: [values[number]] for name, values in self.units.items()}
        skipped = number * size
        return Counts(
            self.first + skipped, min(size, self.frames - skipped), self.frame_bits, units
        )

    def record(self) -> dict[str, Any]:
        """As it is stored."""
        sizes = {"first": self.first, "frames": self.frames, "frame_bits": self.frame_bits}
        return {**sizes, **self.units}


def joined(
    records: Sequence[Counts], unit: int, period: int | None
) -> tuple[dict[str, Array], Array]:
    """The counts that all of a point's `records` have, and the frames, for each of its units."""
    names = [n for each in records[:1] for n in each.units if all(n in c.units for c in records)]
    found = {name: np.concatenate([counts.units[name] for counts in records]) for name in names}
    total = sum(counts.frames for counts in records)
    frames = np.diff(np.arange(0, total, unit), append=total)
    return _folded(found, frames, period) if period and len(frames) > period else (found, frames)


def as_line(point: int, counts: Counts) -> bytes:
    """A line of `RECORDS`, for the point with that place in `MANIFEST`."""
    text = json.dumps({"point": point, **counts.record()}, separators=(",", ":")).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def from_line(line: bytes) -> tuple[int, Counts] | None:
    """The arguments of `as_line`, or None if the line is damaged."""
    text = line[9:].rstrip()
    if not text or line[:8] != b"%08x" % zlib.crc32(text):
        return None
    record = json.loads(text)
    return record["point"], Counts.from_record(record)
