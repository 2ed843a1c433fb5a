"""The kinds of port that the blocks of this package have."""

from typing import TypeVar

from afdm_blocks.parts.origin import is_built_in
from afdm_blocks.runtime import Block, Kind

#: (frames, bits per frame), each 0 or 1.
BITS = Kind("bits", "uint8")
#: (frames, bits per frame): ln P(0) / P(1).
LLRS = Kind("llrs", "float32")
#: (frames, n): QAM symbols of unit mean energy, or unbiased estimates of them. With antennas,
#: the streams follow one another in the row.
SYMBOLS = Kind("symbols", "complex64")
#: (frames, prefix + n): time samples at the symbol rate, prefix first.
SAMPLES = Kind("samples", "complex64")
#: (frames, n): the output of the DAFT, not yet equalized.
DEMODULATED = Kind("demodulated", "complex64")
#: (frames, paths): each path's gain at the first sample after the frame's prefix. With antennas it
#: is (frames, rx, tx, paths).
PATHS = Kind("paths", "complex128")
#: (frames, 0): the waveform and the pruning are in the tags.
TUNING = Kind("tuning", "uint8")
#: (samples,): a radio's bare samples. Each counts as a frame, so `index` is a sample number.
IQ = Kind("iq", "complex64")
#: (frames, antennas, prefix + n) and (frames, antennas, n): the same two, for several antennas.
ANTENNA_SAMPLES = Kind("antenna_samples", "complex64")
ANTENNA_DEMODULATED = Kind("antenna_demodulated", "complex64")
#: (samples, antennas): the bare samples of several inputs that share a sample clock.
ANTENNA_IQ = Kind("antenna_iq", "complex64")

_WITH_ANTENNAS = {SAMPLES: ANTENNA_SAMPLES, DEMODULATED: ANTENNA_DEMODULATED}
_WITHOUT = {several: one for one, several in _WITH_ANTENNAS.items()}

B = TypeVar("B", bound=Block)


def with_antennas(block: B, several: bool = True) -> B:
    """`block`, with its ports of samples and of demodulated frames turned to those of antennas.

    A block that can take both says so by `takes_antennas = True`. Any other stays as it is.

    >>> from afdm_blocks.blocks import Demodulator
    >>> with_antennas(Demodulator()).inputs["samples"].name
    'antenna_samples'
    """
    # What one of our classes can do does not hold for a user's subclass.
    if getattr(block, "takes_antennas", False) and (
        is_built_in(block) or "takes_antennas" in vars(type(block))
    ):
        table = _WITH_ANTENNAS if several else _WITHOUT
        for side in ("inputs", "outputs"):
            ports = getattr(block, side)
            if not table.keys().isdisjoint(ports.values()):
                setattr(block, side, {name: table.get(kind, kind) for name, kind in ports.items()})
    return block
