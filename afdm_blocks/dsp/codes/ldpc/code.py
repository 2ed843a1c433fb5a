"""The code as users see it: its sizes, the checks of its input, and its encoder."""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from afdm_blocks.checks import Array, whole
from afdm_blocks.dsp.codes.ldpc import decoder, graph
from afdm_blocks.dsp.jit import kernel

LARGEST_N = 1 << 20
MOST_ITERATIONS = 1000
#: Codewords that are encoded together.
_AT_ONCE = 32


class Decoded(NamedTuple):
    """What a decoder found."""

    #: (..., k) uint8.
    bits: Array
    #: (..., n) float32, in sent order: ln P(0)/P(1) of each coded bit from all LLRs but its own.
    llrs: Array
    #: (...) bool: the codeword meets all its checks.
    passed: Array


@dataclass(frozen=True)
class Ldpc:
    """The LDPC code of 5G NR, from `k` bits to `n`, interleaved for `bits_per_symbol`.

    The decoder stops when a codeword meets its checks, or after `iterations`.

    >>> code = Ldpc(4, 24)
    >>> llrs = 4.0 - 8.0 * code.encode(np.array([1, 0, 1, 1]))
    >>> llrs[:2] *= -1
    >>> code.decode(llrs)
    array([1, 0, 1, 1], dtype=uint8)
    """

    k: int
    n: int
    bits_per_symbol: int = 1
    _: KW_ONLY
    iterations: int = 20

    def __post_init__(self) -> None:
        for name in ("k", "n", "bits_per_symbol", "iterations"):
            most = MOST_ITERATIONS if name == "iterations" else LARGEST_N
            object.__setattr__(self, name, whole(name, getattr(self, name), 1, most))
        k, n = self.k, self.n
        if k >= n:
            raise ValueError(f"a code needs more coded bits than k = {k}, but n is {n}: raise n")
        if k > (most := self.largest_k(k / n)):
            raise ValueError(
                f"an LDPC codeword of rate {k / n:.3g} holds at most {most} bits, not k = {k}: "
                "split them into several codewords"
            )
        if n % self.bits_per_symbol:
            raise ValueError(
                f"n = {n} does not fill whole symbols: "
                f"make it a multiple of bits_per_symbol = {self.bits_per_symbol}"
            )
        enough = k + graph.choose(k, n)[1]
        if n < enough and not graph.solvable(self._graph):
            raise ValueError(
                f"the rate {k}/{n} is too high for the LDPC code to decode even without noise: "
                f"lower k, or raise n to {enough}"
            )

    @staticmethod
    def largest_k(rate: float) -> int:
        """The most information bits in one codeword of this rate, k/n.

        >>> Ldpc.largest_k(1 / 4), Ldpc.largest_k(1 / 2)
        (3840, 8448)
        """
        if not 0 < rate < 1:
            raise ValueError(f"a code's rate must lie between 0 and 1, not {rate}")
        return graph.COLUMNS[2 if rate <= 0.25 else 1] * max(graph.LIFTINGS)

    def encode(self, bits: Array) -> Array:
        """(..., k) zeros and ones to (..., n) uint8."""
        bits = _words(bits, "bits", "k", self.k, "biuf")
        if bits.size and (bits.max() > 1 if bits.dtype == np.uint8 else np.any(bits != (bits > 0))):
            raise ValueError("bits must be 0 or 1: unpack bytes with np.unpackbits")
        words = np.require(bits.reshape(-1, self.k), np.uint8, ["C", "A", "W"])
        coded, tanner = np.empty((len(words), self.n), np.uint8), self._graph
        _encode(words, tanner.size, *tanner.steps, tanner.sent, coded)
        return coded.reshape(*bits.shape[:-1], self.n)

    def decode(self, llrs: Array) -> Array:
        """(..., n) values of ln P(0)/P(1) to (..., k) uint8. Their scale matters."""
        return self._decode(llrs, soft=False).bits

    def decode_soft(self, llrs: Array) -> Decoded:
        """The bits of `decode`, extrinsic LLRs of the coded bits, and which codewords passed."""
        return self._decode(llrs, soft=True)

    @property
    def _graph(self) -> graph.Graph:
        return graph.build(self.k, self.n, self.bits_per_symbol)

    def _decode(self, llrs: Array, soft: bool) -> Decoded:
        llrs = _words(llrs, "LLRs", "n", self.n, "if")
        batch, words = llrs.shape[:-1], llrs.reshape(-1, self.n)
        bits, extrinsic, passed = decoder.decode(self._graph, words, self.iterations, soft)
        extrinsic = extrinsic.reshape(llrs.shape) if soft else extrinsic
        return Decoded(bits.reshape(*batch, self.k), extrinsic, passed.reshape(batch))


def _words(values: Array, name: str, size: str, length: int, kinds: str) -> Array:
    values = np.asarray(values)
    if values.dtype.kind not in kinds:
        wanted = "zeros and ones" if "b" in kinds else "signed real numbers"
        raise ValueError(f"{name} must be {wanted}, not {values.dtype}")
    if values.shape[-1:] != (length,):
        raise ValueError(
            f"{name} must have {size} = {length} along the last axis, but their shape is "
            f"{values.shape}: reshape them to (codewords, {length})"
        )
    return values


@kernel
def _encode(words: Array, size: int, bounds: Array, bits: Array, sent: Array, coded: Array) -> None:
    """An integer holds the same bit of 32 codewords, so one XOR serves them all."""
    packed, chosen = np.empty(size, np.uint32), np.empty(len(sent), np.uint32)
    for first in range(0, len(words), _AT_ONCE):
        count = min(_AT_ONCE, len(words) - first)
        packed[:] = 0
        for lane in range(count):
            word = words[first + lane]
            for i in range(len(word)):
                packed[i] |= np.uint32(word[i]) << (lane & 31)
        for step in range(len(bounds) - 1):
            total = np.uint32(0)
            for entry in range(bounds[step], bounds[step + 1]):
                total ^= packed[bits[entry]]  # The bit to be set is still 0.
            packed[bits[bounds[step + 1] - 1]] = total
        for i in range(len(sent)):
            chosen[i] = packed[sent[i]]
        for lane in range(count):
            word, mask = coded[first + lane], np.uint32(1 << lane)
            for i in range(len(word)):
                word[i] = np.uint32(chosen[i] & mask) != 0
