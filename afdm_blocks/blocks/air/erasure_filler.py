"""Stand-ins for the frames that a receiver missed."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from afdm_blocks.checks import whole
from afdm_blocks.dsp import air
from afdm_blocks.dsp.draws import MAX_FRAME
from afdm_blocks.kinds import SYMBOLS
from afdm_blocks.runtime import Block, Frames


class ErasureFiller(Block):
    """Puts data symbols of 0 in place of missing frames, so a `BerSink` gets half their bits wrong.

    It reports `frames_lost`.

    Args:
        layout: The transmitter's.
        frames: How many were sent, so that those missing at the end are filled in too.
        first: The number of the first frame that was sent.
        **tags: For every frame that it gives, such as the `seed` of the bits.
    """

    inputs = outputs = {"symbols": SYMBOLS}

    def __init__(
        self, layout: air.Layout, frames: int | None = None, first: int = 0, **tags: Any
    ) -> None:
        self._layout, self._tags = layout, {"qam": layout.qam, **tags}
        self._next = whole("first", first, 0, MAX_FRAME)
        self._stop = first + (0 if frames is None else whole("frames", frames, 1, MAX_FRAME))
        self._lost = 0

    def process(self, frames: Frames) -> Iterator[Frames]:
        yield from self._fill(frames.index)
        self._next = frames.stop
        yield frames.with_tags(**self._tags)

    def flush(self) -> Iterator[Frames]:
        yield from self._fill(self._stop)

    def _fill(self, stop: int) -> Iterator[Frames]:
        while self._next < stop and not (self.stopping and stop == self._stop):
            count = min(stop - self._next, self._layout.burst_frames)
            shape = (count, self._layout.data_symbols)
            columns = {
                "variances": np.ones(shape, np.float32),
                "predicted_ber": np.full(count, 0.5),
            }
            erased = Frames(self._next, np.zeros(shape, np.complex64), self._tags, columns)
            self._next, self._lost = erased.stop, self._lost + count
            yield erased

    def report(self) -> Mapping[str, Any]:
        return {"frames_lost": self._lost}
