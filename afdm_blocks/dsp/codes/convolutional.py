"""The header's convolutional code: rate 1/2, constraint length 7, generators 171 and 133 octal."""

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel

MEMORY = 6
_STATES = 1 << MEMORY
#: The two coded bits for each content of the register, whose highest bit is the newest.
_OUTPUTS = np.array(
    [[(register & taps).bit_count() % 2 for taps in (0o171, 0o133)] for register in range(128)],
    np.uint8,
)


def encode(bits: Array) -> Array:
    """Two bits for each of `bits` and for each of the six zeros that empty the register."""
    registers = np.convolve(bits.astype(np.int64), 1 << np.arange(MEMORY, -1, -1))
    return np.asarray(_OUTPUTS[registers].reshape(-1))


def decode(llrs: Array) -> Array:
    """The likeliest bits, by Viterbi's algorithm, from ln P(0)/P(1) of the coded bits.

    >>> decode(1.0 - 2 * encode(np.array([1, 0, 1, 1])))
    array([1, 0, 1, 1], dtype=uint8)
    """
    pairs = np.ascontiguousarray(llrs, np.float64).reshape(-1, 2)
    return _viterbi(pairs, 1.0 - 2 * _OUTPUTS)[:-MEMORY]


@kernel
def _viterbi(pairs: Array, signs: Array) -> Array:
    scores, fresh = np.full(_STATES, -1e30), np.empty(_STATES)
    scores[0] = 0
    oldest = np.empty((len(pairs), _STATES), np.uint8)
    for step in range(len(pairs)):
        a, b = pairs[step, 0], pairs[step, 1]
        for state in range(_STATES):
            even, odd = 2 * state, 2 * state + 1
            by_even = scores[even % _STATES] + a * signs[even, 0] + b * signs[even, 1]
            by_odd = scores[odd % _STATES] + a * signs[odd, 0] + b * signs[odd, 1]
            oldest[step, state] = by_odd > by_even
            fresh[state] = max(by_even, by_odd)
        scores, fresh = fresh, scores
    bits, state = np.empty(len(pairs), np.uint8), 0
    for step in range(len(pairs) - 1, -1, -1):
        bits[step] = state >> (MEMORY - 1)
        state = (2 * state + int(oldest[step, state])) % _STATES
    return bits
