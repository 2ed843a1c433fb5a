"""The PRBS-15 sequence from which the scramblers, the training symbols and the pilots are cut."""

from functools import cache

import numpy as np

from afdm_blocks.checks import Array

PERIOD = 2**15 - 1
#: The step in the sequence from one packet's, or one coded burst's, scrambler to the next.
SCRAMBLER_STRIDE = 1021
_REGISTER = "100101010000000"


@cache
def _period() -> Array:
    bits = [int(bit) for bit in _REGISTER]
    while len(bits) < PERIOD:
        bits.append(bits[-15] ^ bits[-14])
    return np.array(bits, np.uint8)


def prbs(start: int, count: int) -> Array:
    """Bits b[start], b[start + 1], … of b[i] = b[i − 14] ⊕ b[i − 15].

    >>> prbs(12, 8)
    array([0, 0, 0, 1, 0, 1, 1, 1], dtype=uint8)
    """
    start %= PERIOD
    return np.tile(_period(), -(-(start + count) // PERIOD))[start : start + count]


def qpsk(bits: Array) -> Array:
    """Pairs of bits as 4-QAM symbols of unit energy, mapped as `dsp.Qam` does."""
    return np.asarray((1 - 2 * bits.astype(np.float32)) * np.float32(0.5**0.5)).view(np.complex64)
