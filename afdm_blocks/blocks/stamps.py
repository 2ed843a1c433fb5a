"""The tags and columns by which frames carry their channel and their waveform."""

from typing import Any

from afdm_blocks import dsp
from afdm_blocks.checks import choice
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
    tags: dict[str, Any] = {"n": waveform.n, "prefix": waveform.prefix}
    if isinstance(waveform, dsp.Waveform):
        return {**tags, "transform": "daft", "c1": waveform.c1, "c2": waveform.c2}
    return {**tags, "transform": "otfs", "delay_bins": waveform.delay_bins}


def stamped_waveform(frames: Frames) -> dsp.AnyWaveform:
    """The waveform whose `waveform_tags` the frames carry."""

    def values(*names: str) -> list[Any]:
        return [tag(frames, name, "the modulator") for name in names]

    if choice("the transform tag", values("transform")[0], ("daft", "otfs")) == "daft":
        return dsp.Waveform(*values("n", "c1", "c2", "prefix"))
    return dsp.Otfs(*values("n", "prefix", "delay_bins"))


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
