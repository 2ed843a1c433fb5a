"""The tags and columns by which frames carry their channel and their waveform."""

from typing import Any

from afdm_blocks import dsp
from afdm_blocks.dsp.mapping.qam import as_constellation
from afdm_blocks.dsp.waveform.tags import from_tags, to_tags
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


def waveform_tags(waveform: dsp.AnyWaveform) -> dict[str, Any]:
    """The tags that tell a receiver how to demodulate."""
    return to_tags(waveform)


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


def stamped_widths(frames: Frames) -> list[int] | dsp.WholeBand | None:
    """The pruning in the frames' `tuning_tags`."""
    band = frames.tags.get("whole_band")
    return frames.tags.get("widths") if band is None else dsp.WholeBand(band)


def stamped_constellation(frames: Frames) -> dsp.Constellation:
    """The constellation whose `tags` the frames carry."""
    if (own := frames.tags.get("constellation")) is not None:
        return dsp.Constellation.from_tag(own)
    return as_constellation(tag(frames, "qam", "the mapper"))


def has_constellation(frames: Frames) -> bool:
    return any(frames.tags.get(name) is not None for name in ("qam", "constellation"))
