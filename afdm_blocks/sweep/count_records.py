"""What a job measures, as it is stored: some counts for each unit of frames.

A unit is a channel realization, or a fixed number of frames where the channel does not fade.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from afdm_blocks.checks import Array

#: The counts that a unit has as a mean over its frames. It has any other as a sum.
_MEANS = {
    *("predicted", "error_power", "channel_error", "channel_power"),
    *("weight", "raw_ber", "turbo_rounds"),
}


def column_counts(name: str) -> tuple[str, str]:
    """The names of the two counts for a user's metric: its sum, and the frames that have it."""
    return f"sum of {name}", f"frames with {name}"


def folded(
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
