"""A limit on the rate of samples."""

import math
import time
from collections.abc import Iterator

from afdm_blocks.checks import real
from afdm_blocks.kinds import ANTENNA_SAMPLES, SAMPLES
from afdm_blocks.runtime import Block, Frames, Kind, waiting

#: Seconds of samples that go out together.
_SLICE = 0.02
#: After a stall, it makes up for at most this many seconds.
_CATCH_UP = 0.5


class Throttle(Block):
    """Lets frames through no faster than a radio would, and at once when the run is stopping.

    Args:
        rate: Values per second. A frame counts as many as its row has, prefix included.
        kind: Of both ports, which are named after it.

    >>> from afdm_blocks.testing import run_block
    >>> run_block(Throttle(3.84e6), [[1, 2]]).data
    array([[1.+0.j, 2.+0.j]], dtype=complex64)
    """

    per_frame_tags = takes_antennas = True

    def __init__(self, rate: float, kind: Kind = SAMPLES) -> None:
        self._rate = real("rate (samples a second)", rate, 1e-3, 1e12)
        self.inputs = self.outputs = {kind.name: kind}
        self._due: float | None = None

    def process(self, frames: Frames) -> Iterator[Frames]:
        first = 2 if ANTENNA_SAMPLES in self.inputs.values() else 1  # Antennas send side by side.
        seconds = max(1, math.prod(frames.data.shape[first:])) / self._rate
        step = max(1, int(_SLICE / seconds))
        for start in range(0, len(frames), step):
            piece, now = frames[start : start + step], time.monotonic()
            begin = now if self._due is None else max(self._due, now - _CATCH_UP)
            self._due = begin + len(piece) * seconds
            while not self.stopping and (wait := self._due - time.monotonic()) > 0:
                with waiting():
                    time.sleep(min(wait, _SLICE))
            yield piece
