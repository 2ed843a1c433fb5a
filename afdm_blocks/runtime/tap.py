"""Taps: probes on a block's output, which drop frames rather than slow the flowgraph."""

from collections.abc import Callable
from typing import Any

from afdm_blocks.runtime.frames import Frames, private_copy, size_of, tag_changes, with_shared_tags

#: A sample is cut down to this size, though never below one frame.
MAX_SAMPLE_BYTES = 1 << 20


class Tap:
    """The launcher's end of a tap, from `Running.tap`. It is refreshed a few times a second.

    Attributes:
        latest: The most recent sample, or None before the first.
        dropped: Frames that have passed the tap without being in a sample that arrived.
    """

    def __init__(self, detach: Callable[[], None]) -> None:
        self.latest: Frames | None = None
        self.dropped = 0
        self._shown = 0
        self._detach = detach

    def close(self) -> None:
        """Stop sampling."""
        self._detach()

    def update(self, reading: dict[str, Any]) -> None:
        """Take a reading of the block's `Probe`. The launcher calls this."""
        if reading["sample"]:
            self.latest = Frames(*reading["sample"])
            self._shown += len(self.latest)
        self.dropped = reading["passed"] - self._shown


class Probe:
    """The block's end of a tap. It copies one sample for each reading, and counts the rest."""

    def __init__(self, port: str, count: int) -> None:
        self._port = port
        self._count = count
        self._passed = 0
        self._sample: Frames | None = None

    def see(self, batches: list[tuple[str, Frames]]) -> None:
        """Count and sample the batches of one step, which come with their output's name."""
        for frames in (frames for port, frames in batches if port == self._port):
            self._passed += len(frames)
            if self._sample is None:
                frames = with_shared_tags(frames[int(tag_changes(frames).max(initial=0)) :])
                fitting = MAX_SAMPLE_BYTES * len(frames) // max(size_of(frames), 1)
                self._sample = private_copy(frames[-max(1, min(self._count, fitting)) :])

    def read(self) -> dict[str, Any]:
        sample, self._sample = self._sample, None
        fields = sample and [sample.index, sample.data, sample.tags, sample.columns]
        return {"passed": self._passed, "sample": fields}
