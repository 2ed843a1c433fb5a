"""Stamps: the tags and columns by which frames carry their channel and their waveform."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.checks import Array
from afdm_blocks.dsp.estimators.pilots import in_one_row
from afdm_blocks.dsp.mapping.qam import as_constellation
from afdm_blocks.dsp.propagation.paths import distinct_rows, without_copies
from afdm_blocks.dsp.waveform.tags import from_tags, to_tags
from afdm_blocks.runtime import Frames

#: The tags that may differ from frame to frame in a batch that one of our blocks takes.
PER_FRAME = frozenset({"delays", "dopplers", "draw", "c1", "c2", "widths"})


def tag(frames: Frames, name: str, stamped_by: str) -> Any:
    """The value of a tag that must be there. A per-frame tag gives its array."""
    if name in frames.tags:
        return frames.tags[name]
    if (rows := frames.frame_tags.get(name)) is None:
        raise ValueError(f"the frames have no {name!r} tag: {stamped_by} stamps it")
    return rows


def has_paths(frames: Frames) -> bool:
    return "delays" in frames.tags or "delays" in frames.frame_tags


def stamp_paths(frames: Frames, paths: dsp.Paths) -> Frames:
    """`frames` with the paths that they went through. `paths` has a row of gains per frame."""
    stamped = stamp_delays_dopplers(frames, paths.delays, paths.dopplers)
    return stamped.with_columns(gains=paths.gains)


def stamp_delays_dopplers(frames: Frames, delays: Array, dopplers: Array) -> Frames:
    """`frames` with those two tags. Delays that all frames share are the batch's, not per frame."""
    if dopplers.ndim == 1:
        return frames.with_tags(delays=delays.tolist(), dopplers=dopplers.tolist())
    if len(distinct_rows(delays)) == 1:
        return frames.with_tags(delays=delays[0].tolist()).with_frame_tags(dopplers=dopplers)
    return frames.with_frame_tags(delays=delays, dopplers=dopplers)


def stamped_paths(frames: Frames, *, copy: bool = True) -> dsp.Paths:
    """The paths that `stamp_paths` put on `frames`. Without `copy` they share its memory."""
    delays, dopplers = (tag(frames, name, "the channel") for name in ("delays", "dopplers"))
    if "gains" not in frames.columns:
        raise ValueError("the frames have no 'gains' column: the channel stamps it")
    return (dsp.Paths if copy else without_copies)(frames.columns["gains"], delays, dopplers)


def stamp_pilots(frames: Frames, pilots: dsp.Pilots | Sequence[dsp.Pilots]) -> Frames:
    """`frames` with their pilots, and the places of their data."""
    symbols, data = in_one_row(pilots)
    return frames.with_tags(
        pilot_symbols=symbols.astype("<c8").tobytes(), data_places=data.tobytes()
    )


def stamped_pilots(frames: Frames) -> tuple[Array, Array] | tuple[None, None]:
    """The `symbols` and the mask `data` that `stamp_pilots` put on `frames`, if it did."""
    if (symbols := frames.tags.get("pilot_symbols")) is None:
        return None, None
    places = tag(frames, "data_places", "the pilot inserter")
    return np.frombuffer(symbols, "<c8"), np.frombuffer(places, np.uint8) > 0


def waveform_tags(waveform: dsp.AnyWaveform) -> dict[str, Any]:
    """The tags that tell a receiver how to demodulate."""
    return to_tags(waveform)


def stamp_waveform(frames: Frames, waveform: dsp.AnyWaveform) -> Frames:
    """`frames` with the `waveform_tags`. A chirp rate for each frame becomes a per-frame tag."""
    tags = to_tags(waveform)
    rows = {name: each for name, each in tags.items() if isinstance(each, np.ndarray)}
    return frames.with_tags(**tags).with_frame_tags(**rows)


def stamped_waveform(frames: Frames) -> dsp.AnyWaveform:
    """The waveform whose `waveform_tags` the frames carry."""
    return from_tags(lambda name: tag(frames, name, "the modulator"))


def tuning_tags(tuning: dsp.Tuning) -> dict[str, Any]:
    """The waveform's tags, and the pruning: `widths` or `whole_band`, or neither."""
    widths = tuning.widths
    return {
        **waveform_tags(tuning.waveform),
        "widths": list(widths) if isinstance(widths, tuple) else None,
        "whole_band": widths.band if isinstance(widths, dsp.WholeBand) else None,
    }


def stamped_widths(frames: Frames) -> Any:
    """The pruning in the frames' `tuning_tags`: widths, a `dsp.WholeBand` or None."""
    if (band := frames.tags.get("whole_band")) is not None:
        return dsp.WholeBand(band)
    return frames.frame_tags.get("widths", frames.tags.get("widths"))


def stamped_constellation(frames: Frames) -> dsp.Constellation:
    """The constellation whose `tags` the frames carry."""
    if (own := frames.tags.get("constellation")) is not None:
        return dsp.Constellation.from_tag(own)
    if "qam" not in frames.tags:
        raise ValueError(
            "the frames have no 'qam' tag: the mapper stamps it. In a mapper of your own, return "
            "frames.with_tags(**constellation.tags()), with your dsp.Constellation"
        )
    return as_constellation(frames.tags["qam"])


def has_constellation(frames: Frames) -> bool:
    return any(frames.tags.get(name) is not None for name in ("qam", "constellation"))
