"""The channel coding of a burst: CRC, LDPC code, interleaver and scrambler."""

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
    """The decoded codewords of a burst.

    Attributes:
        bits: The information bits, (codewords, k).
        passed: Whether each codeword's CRC holds, (codewords,).
        llrs: With `soft`, the extrinsic LLRs of the transmitted bits, (frames, coded bits).
    """

    bits: Array
    passed: Array
    llrs: Array


class BurstCode:
    """Encodes and decodes the burst that has this header. Each codeword carries one packet.

    >>> code = BurstCode(Header(code="1/2", total=16))
    >>> decoded = code.decode(4.0 - 8.0 * code.encode(np.ones((16, 206), np.uint8)))
    >>> decoded.passed.tolist(), bool(code.rows(decoded.bits).all())
    ([True, True], True)
    """

    def __init__(self, header: Header) -> None:
        self._header, self._sizes = header, header.words
        self._count = self._sizes.within(header.frames)
        self._ldpc = _ldpc(self._sizes.k, self._sizes.n)
        self._shape = (header.frames, header.layout.frame_bits)
        self._order, self._inverse = _interleaver(length := math.prod(self._shape))
        self._scrambler = prbs(SCRAMBLER_STRIDE * header.sequence, length)

    def encode(self, bits: Array) -> Array:
        """Packets' bits (frames, header.frame_bits) to coded bits (frames, layout.frame_bits)."""
        if bits.shape != (wanted := (self._header.frames, self._sizes.frame_bits)):
            raise ValueError(
                f"burst {self._header.sequence} takes {wanted[0]} frames of {wanted[1]} bits, got "
                f"shape {bits.shape}: give the source the header's frame_bits"
            )
        packets = packets_in(self._header, bits)
        codewords = np.unpackbits(np.hstack([packets, self._crcs(packets)]), axis=1)
        sent = self._interleaved(self._ldpc.encode(codewords), 0) ^ self._scrambler
        return np.reshape(sent, self._shape)

    def decode(
        self, llrs: Array, known: DecodedBurst | None = None, soft: bool = False
    ) -> DecodedBurst:
        """Decode the LLRs of the transmitted bits. Codewords that passed in `known` are kept."""
        signs = (1 - 2 * self._scrambler.view(np.int8)).astype(np.float32)
        codewords = (llrs.reshape(-1) * signs).take(self._inverse[: self._count * self._sizes.n])
        codewords = codewords.reshape(self._count, -1)
        if soft:
            bits, extrinsic, _ = self._ldpc.decode_soft(codewords)
        else:
            bits, extrinsic = self._ldpc.decode(codewords), np.empty((0, 0), np.float32)
        if known is not None:
            bits[known.passed] = known.bits[known.passed]
        packed = np.packbits(bits, axis=1)
        passed = (self._crcs(packed[:, :-CRC_BYTES]) == packed[:, -CRC_BYTES:]).all(axis=1)
        if not soft:
            return DecodedBurst(bits, passed, extrinsic)
        np.clip(extrinsic, -SURE, SURE, out=extrinsic)
        extrinsic[passed] = np.where(self._ldpc.encode(bits[passed]), -SURE, SURE)
        return DecodedBurst(
            bits, passed, (self._interleaved(extrinsic, SURE) * signs).reshape(self._shape)
        )

    def rows(self, bits: Array) -> Array:
        """Strip the CRCs from decoded `bits`, and shape the packets as `encode` takes them."""
        return as_rows(self._header, bits[:, : -8 * CRC_BYTES])

    def _crcs(self, packets: Array) -> Array:
        first = self._header.first_slot
        starts = (self._header.stream ^ slot % 2**32 for slot in itertools.count(first))
        crcs = [zlib.crc32(packet, start) for packet, start in zip(packets, starts, strict=False)]
        return np.array(crcs, ">u4").view(np.uint8).reshape(-1, CRC_BYTES)

    def _interleaved(self, codewords: Array, padding: float) -> Array:
        spare = np.full(len(self._order) - codewords.size, padding, codewords.dtype)
        return np.concatenate([codewords.reshape(-1), spare]).take(self._order)


def as_rows(header: Header, bits: Array) -> Array:
    """The bits of a burst's packets as a row for each frame, with zeros to fill the last."""
    if spare := header.frames * header.frame_bits - bits.size:
        bits = np.concatenate([bits.reshape(-1), np.zeros(spare, np.uint8)])
    return bits.reshape(header.frames, -1)


def packets_in(header: Header, rows: Array) -> Array:
    """The inverse of `as_rows`, with the bits packed: (packets, bytes)."""
    sizes = header.words
    packed = np.packbits(rows)[: sizes.within(header.frames) * sizes.packet_bytes]
    return packed.reshape(-1, sizes.packet_bytes)


_ldpc = lru_cache(maxsize=64)(Ldpc)


@lru_cache(maxsize=32)
def _interleaver(length: int) -> tuple[Array, Array]:
    """The interleaver's permutation and its inverse.

    A stride near the golden ratio of the length spreads any fade evenly over the codewords.
    """
    golden = (math.isqrt(5 * length**2) - length) // 2
    step = next(each for each in itertools.count(golden) if math.gcd(each, length) == 1)
    positions = np.arange(length, dtype=np.int64)
    forward, inverse = (positions * each % length for each in (step, pow(step, -1, length)))
    return forward.astype(np.int32), inverse.astype(np.int32)
