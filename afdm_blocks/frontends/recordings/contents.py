"""Where the samples of a recording lie in its data file, according to its metadata."""

from dataclasses import dataclass
from typing import Any

from afdm_blocks.checks import whole
from afdm_blocks.frontends import options
from afdm_blocks.frontends.recordings.datatype import Datatype
from afdm_blocks.frontends.recordings.metadata import VERSION

_MAX_CHANNELS = 1024


@dataclass(frozen=True)
class Segment:
    """Consecutive samples in the file.

    Attributes:
        header_bytes: To skip before them.
        samples: How many there are.
        lost: Samples missing before them, or None if that is unknown.
        air: The transmitter's settings, if they change here.
    """

    header_bytes: int
    samples: int
    lost: int | None
    air: dict[str, Any] | None


class Contents:
    """A SigMF document held against the size of its data file, in bytes.

    Only the keys that are used are checked: real files carry old versions and undeclared keys.
    With `partial`, a truncated file is accepted, and the segments may run past its end.

    Attributes:
        stride: Bytes from one sample of a channel to the next.
    """

    def __init__(self, document: dict[str, Any], size: int, partial: bool) -> None:
        fields = document["global"]
        if (version := _count(fields, "afdm:version")) > VERSION:
            raise ValueError(
                f"its afdm metadata has version {version}, and only {VERSION} is known: "
                "update afdm-blocks"
            )
        self.datatype = Datatype(fields.get("core:datatype"))
        self.sample_rate = options.hertz("core:sample_rate", fields.get("core:sample_rate") or None)
        self.sha512 = None if partial else fields.get("core:sha512")
        channels = fields.get("core:num_channels", 1)
        self.channels = whole("core:num_channels", channels, 1, _MAX_CHANNELS)
        self.stride = self.datatype.size * self.channels

        captures = _objects(document, "captures") or [{}]
        starts = [_count(capture, "core:sample_start") for capture in captures]
        if starts != sorted(starts):
            raise ValueError("its captures are out of order: sort them by core:sample_start")
        # Indices should include core:offset, but some writers count from the start of the file.
        offset = _count(fields, "core:offset")
        offset = offset if starts[0] >= offset else 0
        starts = [start - offset for start in starts]

        skipped = sum(_count(capture, "core:header_bytes") for capture in captures)
        skipped += _count(fields, "core:trailing_bytes")
        self.samples, spare = divmod(max(size - skipped, 0), self.stride)
        written = _count(fields, "afdm:samples")
        promised = max(written, starts[-1], _annotated(document) - offset)
        if not partial and (spare or self.samples < promised):
            cause = f"it has {self.samples} of {promised} samples"
            cause = cause if self.samples < promised else "it ends in the middle of a sample"
            raise ValueError(
                f"the recording is truncated, {cause}: add ?partial=1 to its name to read the rest"
            )
        if not self.samples:
            raise ValueError("the recording holds no samples")
        if 0 < written < self.samples:
            raise ValueError(
                f"it has {self.samples} samples, but its .sigmf-meta file was written for "
                f"{written}: remove or correct that file"
            )
        self.segments = _segments(captures, starts, max(self.samples, starts[-1]))


def _segments(captures: list[dict[str, Any]], starts: list[int], total: int) -> list[Segment]:
    segments = []
    # How far the radio's numbering is ahead of the file's. It grows with each loss.
    lead: int | None = None
    for capture, start, begin, end in zip(
        captures, starts, [0, *starts[1:]], [*starts[1:], total], strict=True
    ):
        lost = 0
        if "core:global_index" in capture:
            ahead = _count(capture, "core:global_index") - start
            lost, lead = ahead - (ahead if lead is None else lead), ahead
        elif lead is None:
            lead = 0
        air = capture.get("afdm:air")
        if not isinstance(air, dict | None):
            raise ValueError(f"afdm:air must be an object, got {type(air).__name__}")
        unknown = lost < 0 or (not lost and capture.get("afdm:discontinuity"))
        header_bytes = _count(capture, "core:header_bytes")
        segments.append(Segment(header_bytes, end - begin, None if unknown else lost, air))
    return segments


def _annotated(document: dict[str, Any]) -> int:
    """The sample number up to which there are annotations."""
    notes = _objects(document, "annotations")
    ends = (_count(note, "core:sample_start") + _count(note, "core:sample_count") for note in notes)
    return max(ends, default=0)


def _objects(document: dict[str, Any], key: str) -> list[dict[str, Any]]:
    items = document.get(key) or []
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise ValueError(f"{key} in its metadata must be a list of objects")
    return items


def _count(fields: dict[str, Any], key: str) -> int:
    value = fields.get(key, 0)
    value = int(value) if isinstance(value, float) and value.is_integer() else value
    return whole(key, value, 0, options.MAX_SAMPLES)
