"""Raw samples at any gain and with a DC offset, made safe to compute with."""

import cmath
import math

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel

#: Samples that are turned by one table of phasors.
_RUN = 256


@kernel
def condition(samples: Array, frequency: float, out: Array) -> None:
    """Take off the mean and `frequency` (cycles a sample), and scale to unit power.

    The samples must be finite. A constant gives zeros.
    """
    real = imag = power = 0.0
    for x in samples:
        a, b = np.float64(x.real), np.float64(x.imag)
        real, imag, power = real + a, imag + b, power + (a * a + b * b)
    count = max(1, len(samples))
    mean = complex(real, imag) / count
    variance = power / count - abs(mean) ** 2
    scale = 1 / math.sqrt(variance) if variance > 1e-11 * power / count + 1e-70 else 0.0

    turns = np.ones(_RUN, np.complex64)
    if frequency:
        for i in range(_RUN):
            turns[i] = cmath.exp(-2j * math.pi * frequency * i)
    offset = np.complex64(mean)
    for start in range(0, len(samples), _RUN):
        factor = np.complex64(scale * cmath.exp(-2j * math.pi * frequency * start))
        source, target = samples[start : start + _RUN], out[start : start + _RUN]
        for i in range(len(source)):
            target[i] = (source[i] - offset) * factor * turns[i]


def conditioned(samples: Array, frequency: float = 0.0) -> Array:
    """`condition`, into a new array."""
    out = np.empty_like(samples)
    condition(samples, frequency, out)
    return out
