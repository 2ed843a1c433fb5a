"""Packets' bits to the coded bits of their bursts."""

from collections.abc import Iterator

import numpy as np

from afdm_blocks import air
from afdm_blocks.air.format.burst_code import BurstCode
from afdm_blocks.blocks.air.burst_grouping import Grouper, bursts_to_send
from afdm_blocks.kinds import BITS
from afdm_blocks.runtime import Block, Frames


class BurstEncoder(Block):
    """Encodes each packet with a CRC as an LDPC codeword, and interleaves those over their burst.

    A frame in has the header's `frame_bits`, and a frame out the layout's.

    Args:
        header: Burst 0's, with a `code`, as the `BurstBuilder` has it.

    >>> encoder = BurstEncoder(air.Header(code="1/2", total=16))
    >>> [each.data.shape for each in encoder.process(Frames(0, np.ones((16, 206), np.uint8)))]
    [(16, 418)]
    """

    inputs = {"bits": BITS}
    outputs = {"coded": BITS}

    def __init__(self, header: air.Header) -> None:
        self._header, self._grouper = header, Grouper()
        self._bits = header.words.frame_bits

    def prepare(self) -> None:
        BurstCode(self._header).encode(np.zeros((self._header.frames, self._bits), np.uint8))

    def process(self, frames: Frames) -> Iterator[Frames]:
        for header, burst in bursts_to_send(self._grouper, self._header, frames):
            yield burst.with_data(BurstCode(header).encode(burst.data))
