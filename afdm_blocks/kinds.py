"""The kinds of port that the blocks of this package have."""

from afdm_blocks.runtime import Kind

#: (frames, bits per frame), each 0 or 1.
BITS = Kind("bits", "uint8")
#: (frames, bits per frame): ln P(0) / P(1).
LLRS = Kind("llrs", "float32")
#: (frames, n): QAM symbols of unit mean energy, or unbiased estimates of them.
SYMBOLS = Kind("symbols", "complex64")
#: (frames, prefix + n): time samples at the symbol rate, prefix first.
SAMPLES = Kind("samples", "complex64")
#: (frames, n): the output of the DAFT, not yet equalized.
DEMODULATED = Kind("demodulated", "complex64")
#: (frames, paths): each path's gain at the first sample after the frame's prefix.
PATHS = Kind("paths", "complex128")
#: (frames, 0): the waveform and the pruning are in the tags.
TUNING = Kind("tuning", "uint8")
#: (samples,): a radio's bare samples. Each counts as a frame, so `index` is a sample number.
IQ = Kind("iq", "complex64")
