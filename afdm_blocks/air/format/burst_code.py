"""Version 2's packets in a burst: each with a CRC in an LDPC word, interleaved and scrambled."""

import itertools
import math
import zlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from afdm_blocks.air.format.codewords import CRC_BYTES
from afdm_blocks.air.format.header import Header
from afdm_blocks.air.format.sequences import SCRAMBLER_STRIDE, prbs
from afdm_blocks.checks import Array
from afdm_blocks.dsp.codes.framing import SURE
from afdm_blocks.dsp.codes.ldpc.code import Ldpc


class DecodedBurst(NamedTuple):
    """The words of a burst, decoded.

    Attributes:
        bits: (words, k).
        passed: (words,): whether the CRC holds.
        llrs: (frames, coded bits a frame), if asked for: what the code says of each sent bit.
    """

    bits: Array
    passed: Array
    llrs: Array


class BurstCode:
    """The code of the burst that has this header.

    >>> code = BurstCode(Header(code="1/2", total=16))
    >>> found = code.decode(4.0 - 8.0 * code.encode(np.ones((16, 206), np.uint8)))
    >>> found.passed.tolist(), bool(code.rows(found.bits).all())
    ([True, True], True)
    """

    def __init__(self, header: Header) -> None:
        self._header, self._words = header, header.words
        self._count = self._words.within(header.frames)
        self._ldpc = _ldpc(self._words.k, self._words.n)
        self._shape = (header.frames, header.layout.frame_bits)
        self._order, self._back = _interleaver(length := math.prod(self._shape))
        self._flips = prbs(SCRAMBLER_STRIDE * header.sequence, length)

    def encode(self, bits: Array) -> Array:
        """(frames, the header's `frame_bits`) to (frames, the layout's)."""
        if bits.shape != (wanted := (self._header.frames, self._words.frame_bits)):
            raise ValueError(
                f"burst {self._header.sequence} takes {wanted[0]} frames of {wanted[1]} bits, got "
                f"shape {bits.shape}: give the source the header's frame_bits"
            )
        packets = np.packbits(bits.reshape(self._count, -1), axis=1)
        words = np.unpackbits(np.hstack([packets, self._crcs(packets)]), axis=1)
        sent = self._interleaved(self._ldpc.encode(words), 0) ^ self._flips
        return np.reshape(sent, self._shape)

    def decode(
        self, llrs: Array, known: DecodedBurst | None = None, soft: bool = False
    ) -> DecodedBurst:
        """From the LLRs of the sent bits. Codewords that passed in `known` are kept."""
        signs = (1 - 2 * self._flips.view(np.int8)).astype(np.float32)
        words = (llrs.reshape(-1) * signs).take(self._back[: self._count * self._words.n])
        words = words.reshape(self._count, -1)
        bits, told, _ = self._ldpc._decode(words, soft)
        if known is not None:
            bits[known.passed] = known.bits[known.passed]
        packed = np.packbits(bits, axis=1)
        passed = (self._crcs(packed[:, :-CRC_BYTES]) == packed[:, -CRC_BYTES:]).all(axis=1)
        if not soft:
            return DecodedBurst(bits, passed, told)
        np.clip(told, -SURE, SURE, out=told)
        told[passed] = np.where(self._ldpc.encode(bits[passed]), -SURE, SURE)
        return DecodedBurst(
            bits, passed, (self._interleaved(told, SURE) * signs).reshape(self._shape)
        )

    def rows(self, bits: Array) -> Array:
        """The packets in the words' `bits`, as `encode` takes them."""
        return bits[:, : -8 * CRC_BYTES].reshape(self._header.frames, -1)

    def _crcs(self, packets: Array) -> Array:
        first = self._words.within(self._header.first)
        starts = (self._header.stream ^ slot % 2**32 for slot in itertools.count(first))
        crcs = [zlib.crc32(packet, start) for packet, start in zip(packets, starts, strict=False)]
        return np.array(crcs, ">u4").view(np.uint8).reshape(-1, CRC_BYTES)

    def _interleaved(self, words: Array, padding: float) -> Array:
        spare = np.full(len(self._order) - words.size, padding, words.dtype)
        return np.concatenate([words.reshape(-1), spare]).take(self._order)


_ldpc = lru_cache(maxsize=16)(Ldpc)


@lru_cache(maxsize=8)
def _interleaver(length: int) -> tuple[Array, Array]:
    """Which bit each place sends, and the other way round.

    Steps of the golden section spread any run of places evenly over all the words.
    """
    golden = (math.isqrt(5 * length**2) - length) // 2
    step = next(each for each in itertools.count(golden) if math.gcd(each, length) == 1)
    places = np.arange(length, dtype=np.int64)
    there, back = (places * each % length for each in (step, pow(step, -1, length)))
    return there.astype(np.int32), back.astype(np.int32)
