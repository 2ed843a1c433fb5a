"""A code's codewords in a frame: side by side, scrambled and interleaved."""

from typing import Any

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.codes.catalog import CODES, Maker
from afdm_blocks.dsp.codes.ldpc.code import Decoded
from afdm_blocks.dsp.propagation.random_streams import generator
from afdm_blocks.parts.guard import Mismatch, fault, guarded
from afdm_blocks.parts.origin import is_built_in

#: The magnitude of the LLR of a known bit.
SURE = 30.0


class Framing:
    """As many codewords as fit in `length` bits, and zeros in what is left.

    The scrambler and the interleaver are random, and depend on `length` alone.

    Attributes:
        code: The code that encodes and decodes each codeword.
        bits: Information bits per frame.
    """

    def __init__(self, maker: Maker, length: int) -> None:
        self._maker, self.code, self.length = maker, maker(length), length
        self.k, self.n = int(self.code.k), int(self.code.n)
        if self.n > length:
            raise Mismatch(
                f"a codeword has {self.n} bits, but a frame only {length}",
                "use more subcarriers or a shorter code",
            )
        self.words = length // self.n
        self.bits, self.padding = self.words * self.k, length - self.words * self.n
        order, flips = generator(0, "framing", length).bit_generator.random_raw((2, length))
        self._order = np.argsort(order, kind="stable")
        self._back = np.argsort(self._order)[: self.words * self.n]
        self._flips = (flips >> np.uint64(63)).astype(np.uint8)
        self._signs = 1 - 2 * self._flips.astype(np.float32)

    @property
    def rate(self) -> float:
        return self.bits / self.length

    def encode(self, bits: Array) -> Array:
        """(frames, bits) to (frames, length)."""
        if bits.shape[1] != self.bits:
            raise ValueError(
                f"the code takes {self.bits} bits for a frame of {self.length}, got "
                f"{bits.shape[1]}: give the source the encoder's `bits`"
            )
        sent = self._interleaved(self._encoded(bits.reshape(-1, self.k)), 0)
        sent ^= self._flips
        return sent

    def decode(self, llrs: Array) -> Array:
        """(frames, length) to (frames, bits)."""
        words = self._words(llrs)
        with guarded("code", self._maker):
            bits = self.code.decode(words)
        return self._binary("decode", bits, (len(words), self.k)).reshape(-1, self.bits)

    def check_soft(self) -> None:
        """Refuse a code that gives no extrinsic LLRs, which turbo equalization needs."""
        if not hasattr(self.code, "decode_soft"):
            name = CODES.label(self._maker)
            raise Mismatch(f"turbo needs a code with decode_soft, and {name} has none")

    def decode_soft(self, llrs: Array) -> Decoded:
        """Bits (frames, codewords, k), extrinsic LLRs like `llrs`, and flags (frames, codewords).

        If a frame has several codewords, those that passed their checks get LLRs of ±`SURE`.
        """
        words = self._words(llrs)
        with guarded("code", self._maker):
            bits, extrinsic, passed = self.code.decode_soft(words)
            extrinsic, passed = np.array(extrinsic, np.float32), np.asarray(passed, bool)
        bits = self._binary("decode_soft", bits, (len(words), self.k))
        if (extrinsic.shape, passed.shape) != (words.shape, (len(words),)) or np.isnan(
            extrinsic
        ).any():
            wanted = f"LLRs of shape {words.shape} with no NaN, and {len(words)} flags"
            raise fault("code", self._maker, f"must give bits, {wanted} from decode_soft")
        np.clip(extrinsic, -SURE, SURE, out=extrinsic)
        # Early stopping leaves small LLRs, but the frame's other codewords gain from large ones.
        if self.words > 1 and passed.any():
            extrinsic[passed] = np.where(self._encoded(bits[passed]), -SURE, SURE)
        return Decoded(
            bits.reshape(-1, self.words, self.k),
            self._interleaved(extrinsic, SURE) * self._signs,
            passed.reshape(-1, self.words),
        )

    def _encoded(self, bits: Array) -> Array:
        with guarded("code", self._maker):
            words = self.code.encode(bits)
        return self._binary("encode", words, (len(bits), self.n))

    def _interleaved(self, words: Array, padding: float) -> Array:
        rows = words.reshape(-1, self.words * self.n)
        if self.padding:
            rows = np.pad(rows, ((0, 0), (0, self.padding)), constant_values=padding)
        return rows.take(self._order, axis=1)

    def _words(self, llrs: Array) -> Array:
        return np.asarray(llrs * self._signs).take(self._back, axis=1).reshape(-1, self.n)

    def _binary(self, method: str, given: Any, shape: tuple[int, int]) -> Array:
        with guarded("code", self._maker):
            bits = np.asarray(given)
        if is_built_in(self.code):
            return bits
        if bits.shape != shape:
            raise fault("code", self._maker, f"gave shape {bits.shape} from {method}, not {shape}")
        if not ((bits == 0) | (bits == 1)).all():
            raise fault("code", self._maker, f"gave other values than 0 and 1 from {method}")
        return bits.astype(np.uint8)
