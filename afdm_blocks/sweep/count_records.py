"""What a job finds. A new count is a line here, and a name that the sink measures."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from afdm_blocks.checks import Array

#: By the sink's name for it: whether a unit has the sum over its frames, or else their mean.
_SUMMED = {
    "errors": True,
    "predicted": False,
    "frame_errors": True,
    "error_power": False,
    "channel_error": False,
    "channel_power": False,
    "weight": False,
    "raw_ber": False,
    "turbo_rounds": False,
}


def folded(
    units: Mapping[str, Array], frames: Array, period: int
) -> tuple[dict[str, Array], Array]:
    """The counts and the `frames` of units, with those that lie a `period` apart taken as one."""
    places = np.arange(len(frames)) % period
    merged = np.bincount(places, frames)
    return {
        name: np.bincount(places, values)
        if _SUMMED[name]
        else np.bincount(places, values * frames) / merged
        for name, values in units.items()
    }, merged.astype(np.int64)


class Counts(NamedTuple):
    """A stretch of a point's stream.

    Attributes:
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
        frames = len(found["errors"])
        edges, units = np.arange(0, frames, unit), {}
        for name, values in found.items():
            sums = np.add.reduceat(values, edges)
            if _SUMMED[name]:
                units[name] = sums.tolist()
            else:
                units[name] = [float(f"{v:.6g}") for v in sums / np.diff(edges, append=frames)]
        return cls(first, frames, frame_bits, units)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        units = {name: values for name, values in record.items() if isinstance(values, list)}
        return cls(record["first"], record["frames"], record["frame_bits"], units)

    def record(self) -> dict[str, Any]:
        """As it is stored."""
        return {
            "first": self.first,
            "frames": self.frames,
            "frame_bits": self.frame_bits,
            **self.units,
        }
