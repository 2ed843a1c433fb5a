"""The tags and columns by which frames carry their channel and their waveform."""

from typing import Any

from afdm_blocks import dsp
from afdm_blocks.runtime import Frames


def tag(frames: Frames, name: str, stamped_by: str) -> Any:
    """The value of a tag that must be there."""
    if name not in frames.tags:
        raise ValueError(f"the frames have no {name!r} tag: {stamped_by} stamps it")
    return frames.tags[name]


def stamp_paths(frames: Frames, paths: dsp.Paths) -> Frames:
    """`frames` with the paths that they went through. `paths` has a row of gains a frame."""
    stamped = frames.with_tags(delays=paths.delays.tolist(), dopplers=paths.dopplers.tolist())
    return stamped.with_columns(gains=paths.gains)


def stamped_paths(frames: Frames) -> dsp.Paths:
    """The paths that `stamp_paths` put on `frames`."""
    delays, dopplers = (tag(frames, name, "the channel") for name in ("delays", "dopplers"))
    if "gains" not in frames.columns:
        raise ValueError("the frames have no 'gains' column: the channel stamps it")
    return dsp.Paths(frames.columns["gains"], delays, dopplers)
