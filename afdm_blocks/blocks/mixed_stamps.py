"""The stamps of mixed batches, where `delays`, `dopplers`, `draw`, `c1` and `widths` may vary."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.blocks.stamps import stamped_waveform
from afdm_blocks.checks import Array
from afdm_blocks.dsp.propagation.mixed_paths import MixedPaths
from afdm_blocks.runtime import Frames
from afdm_blocks.runtime.mixed import frame_tags, plain, with_frame_tags


def mixed_paths(frames: Frames, gains: Any) -> MixedPaths | None:
    """The paths with these `gains`, if the batch is mixed in them."""
    own = frame_tags(frames)
    return MixedPaths(gains, own["delays"], own["dopplers"]) if "delays" in own else None


def mixed_waveform(frames: Frames) -> tuple[dsp.AnyWaveform, Array | None]:
    """The first frame's waveform, and each frame's c1 if the batch is mixed in that."""
    c1 = frame_tags(frames).get("c1")
    return stamped_waveform(frames if c1 is None else plain(frames[:1])), c1


def joined_tunings(edges: Sequence[int], tags: Sequence[Mapping[str, Any]]) -> Iterator[Frames]:
    """Batches of tuning in which the frames from `edges[i]` to `edges[i + 1]` have `tags[i]`.

    One ends where more than c1 and the widths change.
    """
    start = 0
    for _, group in itertools.groupby(tags, _shared):
        each = list(group)
        counts = np.diff(edges[start : start + len(each) + 1])
        rows = {
            name: np.repeat([draw[name] for draw in each], counts, axis=0)
            for name in ("c1", "widths")
            if any(draw.get(name) != each[0].get(name) for draw in each)
        }
        empty = np.empty((counts.sum(), 0), np.uint8)
        yield with_frame_tags(Frames(edges[start], empty, each[0]), **rows)
        start += len(each)


def _shared(tags: Mapping[str, Any]) -> dict[str, Any]:
    return {**tags, "c1": "c1" in tags, "widths": len(tags["widths"] or ())}
