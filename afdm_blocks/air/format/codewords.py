"""The codeword and packet sizes of version 2, and the code rates that its header can signal."""

from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from afdm_blocks.air.format.layout import PACKET_FRAMES
from afdm_blocks.dsp.codes.catalog import rate_of

#: The header carries the code rate as a multiple of 1/120.
RATE_PARTS = 120
_LOWEST, _HIGHEST = Fraction(1, 4), Fraction(9, 10)
#: The decoder works on 32 codewords at once, so longer ones would leave most of its lanes idle.
_LONGEST_CODEWORD = 4096
CRC_BYTES = 4
#: The packet header, which comes before the packet's segment of payload.
HEAD_BYTES = 6
#: Repair packets per source packet.
DEFAULT_REPAIR, MAX_REPAIR = 0.3, 10.0


def air_rate(code: Any) -> str:
    """The code rate in lowest terms. Raises ValueError if the header cannot carry it.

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
    """Every 16 frames hold `each` LDPC codewords (n, k). A codeword carries a packet and a CRC."""

    each: int
    k: int
    n: int

    @property
    def packet_bytes(self) -> int:
        return self.k // 8 - CRC_BYTES

    @property
    def piece_bytes(self) -> int:
        """The size of a segment: the payload of one packet."""
        return self.packet_bytes - HEAD_BYTES

    @property
    def frame_bits(self) -> int:
        """Packet bits per frame."""
        return self.each * self.packet_bytes * 8 // PACKET_FRAMES

    def within(self, frames: int) -> int:
        """The number of codewords in `frames` frames."""
        return frames // PACKET_FRAMES * self.each

    def frames_for(self, words: int) -> int:
        """The fewest frames that hold `words` codewords."""
        return -(-words // self.each) * PACKET_FRAMES


@lru_cache(maxsize=16)
def codeword_sizes(frame_bits: int, code: str) -> CodewordSizes:
    """The sizes for frames of `frame_bits` coded bits, at the rate `code`.

    >>> codeword_sizes(418, "1/2")
    CodewordSizes(each=2, k=1680, n=3344)
    """
    length = PACKET_FRAMES * frame_bits
    each = -(-length // _LONGEST_CODEWORD)
    n = length // each
    return CodewordSizes(each, (Fraction(code) * n + 8) // 16 * 16, n)
