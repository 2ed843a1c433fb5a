"""The codeword and packet sizes of versions 2 and 3, and the code rates on the air."""

import math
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
#: The sizes that a codeword's packet and CRC can have in version 3.
CODEWORD_BYTES = (52, 104, 208, 416)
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
    def frames(self) -> int:
        """The frames that hold `each` codewords."""
        return PACKET_FRAMES

    @property
    def packet_bytes(self) -> int:
        return self.k // 8 - CRC_BYTES

    @property
    def piece_bytes(self) -> int:
        """The size of a segment: the payload of one packet."""
        return self.packet_bytes - HEAD_BYTES

    @property
    def frame_bits(self) -> int:
        """Packet bits per frame, rounded up."""
        return -(-self.each * self.packet_bytes * 8 // self.frames)

    def within(self, frames: int) -> int:
        """The number of codewords in `frames` frames."""
        return frames // self.frames * self.each

    def frames_for(self, words: int) -> int:
        """The fewest frames that hold `words` codewords."""
        return -(-words // self.each) * self.frames


class _BurstSizes(CodewordSizes):
    """Sizes for a whole burst of any number of frames."""

    frames = 0


def codeword_length(codeword_bytes: int, code: str) -> int:
    """The coded bits of a version 3 codeword of that size, at that rate."""
    return math.ceil(8 * codeword_bytes / Fraction(code))


@lru_cache(maxsize=1024)
def fixed_sizes(codeword_bytes: int, code: str, frames: int, frame_bits: int) -> CodewordSizes:
    """The sizes in a burst of version 3, which holds as many codewords as fit in it.

    >>> tuple(fixed_sizes(416, "1/2", 128, 418))
    (8, 3328, 6656)
    """
    n = codeword_length(codeword_bytes, code)
    sizes = _BurstSizes(frames * frame_bits // n, 8 * codeword_bytes, n)
    sizes.frames = frames
    return sizes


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
