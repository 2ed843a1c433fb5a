"""The sizes of version 2's words, and the rates that its header can name."""

from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from afdm_blocks.air.format.layout import PACKET_FRAMES
from afdm_blocks.dsp.codes.catalog import rate_of

#: The header gives a rate in so many parts.
RATE_PARTS = 120
_LOWEST, _HIGHEST = Fraction(1, 4), Fraction(9, 10)
#: The decoder works on 32 words at once, so longer ones would leave most of it idle.
_LONGEST_WORD = 4096
CRC_BYTES = 4
#: Of a packet, before its piece.
HEAD_BYTES = 6
#: Repair packets for each packet of data.
DEFAULT_REPAIR, MAX_REPAIR = 0.3, 10.0


def air_rate(code: Any) -> str:
    """A rate in lowest terms, if the header can carry it.

    >>> air_rate(0.75)
    '3/4'
    """
    rate = rate_of(code)
    if rate is None or not _LOWEST <= rate <= _HIGHEST or RATE_PARTS % rate.denominator:
        raise ValueError(
            f"on the air the code is a rate from {_LOWEST} to {_HIGHEST} in steps of "
            f"1/{RATE_PARTS}, such as 1/3, 1/2, 2/3, 3/4 or 5/6, got {code!r:.40}"
        )
    return str(rate)


class CodewordSizes(NamedTuple):
    """Every 16 frames hold `each` LDPC words of `k` bits in `n`. A word is a packet and its CRC."""

    each: int
    k: int
    n: int

    @property
    def packet_bytes(self) -> int:
        return self.k // 8 - CRC_BYTES

    @property
    def piece_bytes(self) -> int:
        return self.packet_bytes - HEAD_BYTES

    @property
    def frame_bits(self) -> int:
        """A frame's share of the packets' bits."""
        return self.each * self.packet_bytes * 8 // PACKET_FRAMES

    def within(self, frames: int) -> int:
        """The words of so many frames."""
        return frames // PACKET_FRAMES * self.each

    def frames_for(self, words: int) -> int:
        """The fewest frames that hold so many words."""
        return -(-words // self.each) * PACKET_FRAMES


@lru_cache(maxsize=16)
def codeword_sizes(frame_bits: int, code: str) -> CodewordSizes:
    """For frames of so many coded bits.

    >>> codeword_sizes(418, "1/2")
    CodewordSizes(each=2, k=1680, n=3344)
    """
    length = PACKET_FRAMES * frame_bits
    each = -(-length // _LONGEST_WORD)
    n = length // each
    return CodewordSizes(each, (Fraction(code) * n + 8) // 16 * 16, n)
