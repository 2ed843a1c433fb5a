"""Erasures in place of the frames that a receiver missed, so that they count as errors."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from afdm_blocks import air
from afdm_blocks.air.format.burst_code import BurstCode
from afdm_blocks.blocks.air.burst_grouping import burst_start, stamped_header
from afdm_blocks.checks import whole
from afdm_blocks.dsp.propagation.random_streams import MAX_FRAME, random_bits
from afdm_blocks.kinds import BITS, SYMBOLS
from afdm_blocks.runtime import Block, Frames


class ErasureFiller(Block):
    """Puts data symbols of 0 in place of missing frames, so a `BerSink` gets half their bits wrong.

    It reports `frames_lost`.

    Args:
        layout: The transmitter's layout.
        frames: How many were sent, so that those missing at the end are filled in too.
        first: The number of the first frame that was sent.
        **tags: Tags for every output frame, such as the `seed` of the bits.

    >>> from afdm_blocks import air
    >>> from afdm_blocks.testing import run_block
    >>> outcome = run_block(ErasureFiller(air.Layout(), frames=3), [[1] * 209])
    >>> outcome.data[:, 0].real, outcome.report["frames_lost"]
    (array([1., 0., 0.], dtype=float32), 2)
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
            erased = self._erased(count)
            self._next, self._lost = erased.stop, self._lost + count
            yield erased

    def _erased(self, count: int) -> Frames:
        shape = (count, self._layout.data_symbols)
        columns = {"variances": np.ones(shape, np.float32), "predicted_ber": np.full(count, 0.5)}
        return Frames(self._next, np.zeros(shape, np.complex64), self._tags, columns)

    def report(self) -> Mapping[str, Any]:
        return {"frames_lost": self._lost}


class CodedFiller(ErasureFiller):
    """An `ErasureFiller` for a `BurstDecoder`'s bits. It adds `raw_ber`, and ends after `frames`.

    Args:
        header: The transmitter's header. The bits are those of `BitSource` with that `seed`.
        turbo: Whether the decoder counts its rounds.
    """

    inputs = outputs = {"bits": BITS}

    def __init__(
        self, header: air.Header, frames: int | None, first: int, seed: int, turbo: bool
    ) -> None:
        super().__init__(header.layout, frames, first, seed=seed)
        self._bits, self._has_end = header.frame_bits, frames is not None
        self._lost_columns = {"raw_ber": 0.5} | ({"turbo_rounds": 0} if turbo else {})

    def process(self, frames: Frames) -> Iterator[Frames]:
        header = stamped_header(frames)
        sent = random_bits(self._tags["seed"], header.first, header.frames, self._bits)
        coded = BurstCode(header).encode(sent)[frames.index - burst_start(frames) :][: len(frames)]
        wrong = np.bitwise_count(np.packbits(coded, axis=1) ^ frames.columns["raw_bits"])
        frames = frames.with_columns(raw_ber=wrong.sum(axis=1) / coded.shape[1])
        return super().process(frames[: self._stop - frames.index] if self._has_end else frames)

    def _erased(self, count: int) -> Frames:
        columns = {name: np.full(count, value) for name, value in self._lost_columns.items()}
        return Frames(self._next, np.zeros((count, self._bits), np.uint8), self._tags, columns)
