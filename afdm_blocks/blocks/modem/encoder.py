"""Information bits to coded bits."""

from typing import Any

import numpy as np

from afdm_blocks.checks import whole
from afdm_blocks.dsp.codes.catalog import CODES
from afdm_blocks.dsp.codes.framing import Framing
from afdm_blocks.kinds import BITS
from afdm_blocks.runtime import Block, Frames

MAX_LENGTH = 2**20


class Encoder(Block):
    """Fills each frame with codewords, scrambled and interleaved.

    The column `coded_bits` carries them too, packed, so that a decoder can count the raw errors.

    Args:
        code: A rate, such as "1/2" or 0.75, for the 5G LDPC code. Or an object with `k`, `n`,
            `encode` and `decode`, or a function that makes one for a frame's `length`.
        length: Coded bits per frame: subcarriers · bits per symbol.

    Attributes:
        bits: The information bits that it takes a frame.
        rate: Those over `length`.

    >>> Encoder("3/4", 512).bits
    384
    """

    inputs = {"bits": BITS}
    outputs = {"coded": BITS}
    stateless = True
    per_frame_tags = True

    def __init__(self, code: Any, length: int) -> None:
        self._framing = Framing(CODES.find(code), whole("length", length, 1, MAX_LENGTH))
        self.bits, self.rate = self._framing.bits, self._framing.rate

    @property
    def framing(self) -> Framing:
        """How its codewords fill a frame."""
        return self._framing

    def prepare(self) -> None:
        self._framing.encode(np.zeros((1, self.bits), np.uint8))

    def process(self, frames: Frames) -> Frames:
        coded = self._framing.encode(frames.data)
        return frames.with_data(coded).with_columns(coded_bits=np.packbits(coded, axis=1))
