"""The preamble of every burst: a chirp, then the coded header interleaved with training symbols.

It is single-carrier and the same length for every layout, so a receiver needs no settings.
"""

import numpy as np

from afdm_blocks.air.format.header import HEADER_BYTES
from afdm_blocks.air.format.sequences import prbs, qpsk
from afdm_blocks.checks import Array
from afdm_blocks.dsp.codes import convolutional

CHIRP_LENGTH = 240
_COPIES = 4
_CODED_BITS = 2 * (8 * HEADER_BYTES + convolutional.MEMORY)
#: Every third symbol of the header is a training symbol, starting with the first.
TRAINING_STEP = 3
HEADER_LENGTH = _COPIES * _CODED_BITS // 2 * TRAINING_STEP // (TRAINING_STEP - 1)
PREAMBLE_LENGTH = CHIRP_LENGTH + HEADER_LENGTH

#: A down-chirp. The frames' chirps sweep up, so the detector never mistakes a pilot for it.
CHIRP = np.exp(-1j * np.pi / CHIRP_LENGTH * (np.arange(CHIRP_LENGTH) - CHIRP_LENGTH / 2) ** 2)
TRAINING = qpsk(prbs(1000, 2 * HEADER_LENGTH // TRAINING_STEP))

_IS_DATA = np.arange(HEADER_LENGTH) % TRAINING_STEP > 0
_SCRAMBLER = prbs(3000, _COPIES * _CODED_BITS)
#: The interleaver. It takes neighbouring coded bits far apart, so that a fade hits few of them.
_ORDER = np.arange(_COPIES * _CODED_BITS) * 37 % _CODED_BITS


def preamble_symbols(packed: bytes) -> Array:
    """The preamble of a burst whose header is `packed`: complex64, of unit magnitude."""
    coded = convolutional.encode(np.unpackbits(np.frombuffer(packed, np.uint8)))
    header = np.empty(HEADER_LENGTH, np.complex64)
    header[~_IS_DATA] = TRAINING
    header[_IS_DATA] = qpsk(coded[_ORDER] ^ _SCRAMBLER)
    return np.concatenate([CHIRP, header], dtype=np.complex64)


def header_bytes(symbols: Array) -> bytes:
    """Viterbi-decode the packed header from the equalized symbols that follow the chirp.

    >>> header_bytes(preamble_symbols(b"twenty-two bytes, sent")[CHIRP_LENGTH:])
    b'twenty-two bytes, sent'
    """
    data = symbols[_IS_DATA]
    soft = data.view(data.real.dtype) * (1.0 - 2 * _SCRAMBLER)
    return np.packbits(convolutional.decode(np.bincount(_ORDER, soft))).tobytes()
