"""Channel coding: information bits to coded bits, and LLRs back to information bits."""

from typing import Any

import numpy as np

from afdm_blocks.checks import Array, finite, whole
from afdm_blocks.dsp.codes.catalog import CODES
from afdm_blocks.dsp.codes.framing import Framing
from afdm_blocks.kinds import BITS, LLRS
from afdm_blocks.parts.origin import overridable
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
        bits: Information bits per frame.
        rate: The code rate, `bits` / `length`.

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

    @overridable
    def framing(self) -> Framing:
        """How its codewords fill a frame."""
        return self._framing

    def prepare(self) -> None:
        self._framing.encode(np.zeros((1, self.bits), np.uint8))

    def process(self, frames: Frames) -> Frames:
        coded = self._framing.encode(frames.data)
        return frames.with_data(coded).with_columns(coded_bits=np.packbits(coded, axis=1))


class Decoder(Block):
    """The inverse of an `Encoder` with the same arguments.

    It drops the column `predicted_ber`, which is not that of decoded bits. Where the frames still
    have their `coded_bits`, the column `raw_ber` holds the share of LLRs with the wrong sign.

    >>> from afdm_blocks.blocks import Encoder
    >>> from afdm_blocks.testing import run_block
    >>> coded = run_block(Encoder("1/2", 128), [[1, 0] * 32]).data
    >>> run_block(Decoder("1/2", 128), 4.0 - 8.0 * coded).data[0, :4]
    array([1, 0, 1, 0], dtype=uint8)
    """

    inputs = {"llrs": LLRS}
    outputs = {"bits": BITS}
    stateless = True
    per_frame_tags = True

    def __init__(self, code: Any, length: int) -> None:
        self._framing = Framing(CODES.find(code), whole("length", length, 1, MAX_LENGTH))

    def prepare(self) -> None:
        self._framing.decode(np.ones((1, self._framing.length), np.float32))

    def process(self, frames: Frames) -> Frames:
        return decoded(frames, self._framing.decode(checked_llrs(frames, self._framing)))


def checked_llrs(frames: Frames, framing: Framing) -> Array:
    if frames.data.shape[1:] != (framing.length,):
        raise ValueError(
            f"the code fills frames of {framing.length} bits, but these have "
            f"{frames.data.shape[-1]}: give it subcarriers · bits per symbol as its length"
        )
    return finite("llrs", frames.data)


def decoded(llrs: Frames, bits: Array) -> Frames:
    """Frames of the `bits` that were decoded from `llrs`, with the columns that still apply."""
    columns = dict(llrs.columns)
    columns.pop("predicted_ber", None)
    if (sent := columns.pop("coded_bits", None)) is not None:
        wrong = np.bitwise_count(np.packbits(llrs.data < 0, axis=1) ^ sent)
        columns["raw_ber"] = wrong.sum(axis=1) / llrs.data.shape[1]
    return Frames(llrs.index, bits, llrs.tags, columns)
