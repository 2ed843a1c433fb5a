"""Reads SigMF metadata: the format of the samples, and where they lie in the data file."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from afdm_blocks.checks import whole
from afdm_blocks.frontends import options
from afdm_blocks.frontends.datatype import Datatype
from afdm_blocks.frontends.recordings.sink import VERSION

_MAX_CHANNELS = 1024


@dataclass(frozen=True)
class Segment:
    """The samples of one SigMF capture segment.

    Attributes:
        header_bytes: Bytes to skip before them.
        samples: How many there are.
        lost: Samples missing before them, or None if that is unknown.
        air: The transmitter's settings, if they change here.
    """

    header_bytes: int
    samples: int
    lost: int | None
    air: dict[str, Any] | None


class SampleLayout:
    """A SigMF document, checked against `size`, the length of its data file in bytes.

    Real files have old versions, undeclared keys and mistakes. A bad key is an error only if the
    samples cannot be found without it, and the segments may run past the end of the file.
    `partial` accepts a file that is shorter than its `afdm:samples`.

    Attributes:
        stride: Bytes from one sample of a channel to the next.
        problems: Warnings for the user.
    """

    def __init__(self, document: dict[str, Any], size: int, partial: bool) -> None:
        fields = document["global"]
        if (version := _count(fields, "afdm:version")) > VERSION:
            raise ValueError(
                f"its afdm metadata has version {version}, and only {VERSION} is known: "
                "update afdm-blocks"
            )
        self.problems = [
            f"it needs the SigMF extension {name!r}, which is not known here, so its samples may "
            "be misread"
            for name in _needed_extensions(fields)
        ]
        self.datatype = Datatype(fields.get("core:datatype"))
        self.sha512 = None if partial else fields.get("core:sha512")
        channels = _count(fields, "core:num_channels") or 1
        self.channels = whole("core:num_channels", channels, 1, _MAX_CHANNELS)
        self.stride = self.datatype.size * self.channels

        captures = sorted(_objects(document.get("captures")), key=_start) or [{}]
        self.sample_rate = self._hertz(fields, "core:sample_rate")
        self.frequency = self._hertz(captures[0], "core:frequency")
        # Indices should include core:offset, but some writers count from the start of the file.
        offset = _optional_count(fields, "core:offset") or 0
        offset = offset if _start(captures[0]) >= offset else 0
        starts = [_start(capture) - offset for capture in captures]

        skipped = sum(_count(capture, "core:header_bytes") for capture in captures)
        skipped += _count(fields, "core:trailing_bytes")
        self.samples, spare = divmod(max(size - skipped, 0), self.stride)
        written = _count(fields, "afdm:samples")
        if not partial and self.samples < written:
            raise ValueError(
                f"the recording is truncated, it has {self.samples} of {written} samples: "
                "add ?partial=1 to its name to read the rest"
            )
        if not self.samples:
            raise ValueError("the recording holds no samples")
        if 0 < written < self.samples:
            raise ValueError(
                f"it has {self.samples} samples, but its .sigmf-meta file was written for "
                f"{written}: remove or correct that file"
            )
        if not partial and (spare or self.samples < starts[-1]):
            end = "in the middle of a sample" if spare else "before its last capture"
            self.problems.append(f"it ends {end}: is it truncated, or not {self.datatype.name}?")
        self.segments = _segments(captures, starts, max(self.samples, starts[-1]))

    def _hertz(self, fields: dict[str, Any], key: str) -> float | None:
        try:
            return options.hertz(key, _number(fields.get(key)) or None)
        except (ValueError, OverflowError):
            self.problems.append(f"its {key} is ignored, since {fields[key]!r:.40} is not in Hz")
            return None


def _segments(captures: list[dict[str, Any]], starts: list[int], total: int) -> list[Segment]:
    segments = []
    # core:global_index minus the position in the file. It grows with each loss.
    shift: int | None = None
    for capture, start, begin, end in zip(
        captures, starts, [0, *starts[1:]], [*starts[1:], total], strict=True
    ):
        lost = 0
        if (index := _optional_count(capture, "core:global_index")) is not None:
            ahead = index - start
            lost, shift = ahead - (ahead if shift is None else shift), ahead
        unknown = lost < 0 or (not lost and capture.get("afdm:discontinuity"))
        shift = shift or 0
        header_bytes = _count(capture, "core:header_bytes")
        segments.append(
            Segment(header_bytes, end - begin, None if unknown else lost, _air(capture))
        )
    return segments


def _air(capture: dict[str, Any]) -> dict[str, Any] | None:
    if not isinstance(air := capture.get("afdm:air"), dict):
        return None
    return air | {
        key: count for key in ("version", "oversampling") if (count := _optional_count(air, key))
    }


def _needed_extensions(fields: dict[str, Any]) -> list[str]:
    return [
        str(each.get("name"))[:40]
        for each in _objects(fields.get("core:extensions"))
        if each.get("optional") is False and each.get("name") != "afdm"
    ]


def _objects(items: Any) -> list[dict[str, Any]]:
    # MATLAB writes a list of one object as the object.
    items = items if isinstance(items, list) else [items]
    return [item for item in items if isinstance(item, dict)]


def _start(capture: dict[str, Any]) -> int:
    return _optional_count(capture, "core:sample_start") or 0


def _number(value: Any) -> Any:
    """A number that some writers give as a string, or as a float though it is an integer."""
    if isinstance(value, str):
        with suppress(ValueError):
            value = int(value) if value.isdecimal() else float(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _count(fields: dict[str, Any], key: str) -> int:
    value = fields.get(key)
    return 0 if value is None else whole(key, _number(value), 0, options.MAX_SAMPLES)


def _optional_count(fields: dict[str, Any], key: str) -> int | None:
    """An optional count: None if it is absent or invalid."""
    with suppress(ValueError):
        return None if fields.get(key) is None else _count(fields, key)
    return None
