"""Seeded random bits."""

from collections.abc import Iterator

from afdm_blocks.checks import whole
from afdm_blocks.dsp.propagation.random_streams import MAX_FRAME, MAX_SEED, random_bits
from afdm_blocks.kinds import BITS
from afdm_blocks.runtime import Frames, Source

#: The most bits in one batch. With the credit of each edge, it bounds a link's memory.
MAX_BATCH_BITS = 2**23


class BitSource(Source):
    """Bits that depend only on the seed and the frame number, so a sink can make them again.

    It stamps `seed`.

    Args:
        length: Bits per frame: subcarriers · log2(QAM order).
        frames: How many to send. None sends until the run is stopped.
        seed: From 0 to 2⁶³ − 1.
        batch: Frames per message.
        first: The number of the first frame.

    >>> [len(batch) for batch in BitSource(512, frames=5, batch=2).generate()]
    [2, 2, 1]
    """

    outputs = {"bits": BITS}

    def __init__(
        self,
        length: int,
        frames: int | None = None,
        *,
        seed: int = 0,
        batch: int = 256,
        first: int = 0,
    ) -> None:
        self._length = whole("bits per frame", length, 1, MAX_BATCH_BITS)
        self._seed = whole("seed", seed, 0, MAX_SEED)
        self._batch = whole("batch", batch, 1, MAX_BATCH_BITS // length)
        self._first = whole("first", first, 0, MAX_FRAME)
        self._stop = first + (
            MAX_FRAME if frames is None else whole("frames", frames, 1, MAX_FRAME)
        )

    def prepare(self) -> None:
        random_bits(0, 0, 1, 1)

    def generate(self) -> Iterator[Frames]:
        for index in range(self._first, self._stop, self._batch):
            bits = random_bits(
                self._seed, index, min(self._batch, self._stop - index), self._length
            )
            yield Frames(index, bits, {"seed": self._seed})
