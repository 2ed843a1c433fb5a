"""Condition raw samples: remove the DC offset and a CFO, and scale to unit power."""

import cmath
import math

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel

#: Samples that are derotated with one table of phasors.
_RUN = 256
#: Samples that share one weight in the estimate of the DC offset.
_BLOCK = 32


@kernel
def _levels(samples: Array) -> tuple[complex, float]:
    """The DC offset, and the factor that gives unit power.

    Subtracting the plain mean would also subtract the signal's own, and leave an error floor in
    every fade. So blocks are weighted by their inverse power: quiet ones show the offset best.
    """
    count, blocks = max(1, len(samples)), -(-len(samples) // _BLOCK)
    sums, powers = np.empty(blocks, np.complex128), np.empty(blocks)
    for block in range(blocks):
        real = imag = power = 0.0
        for x in samples[block * _BLOCK : (block + 1) * _BLOCK]:
            a, b = np.float64(x.real), np.float64(x.imag)
            real, imag, power = real + a, imag + b, power + (a * a + b * b)
        sums[block], powers[block] = complex(real, imag), power
    mean, power = sums.sum() / count, powers.sum() / count
    square = mean.real**2 + mean.imag**2
    variance = power - square
    if not variance > 1e-11 * power + 1e-70:
        return mean, 0.0
    total, weights = 0j, 1e-300
    for block in range(len(samples) // _BLOCK):
        about = powers[block] - 2 * (sums[block] * mean.conjugate()).real + _BLOCK * square
        weight = 1 / (abs(about) + 1e-4 * variance)
        total, weights = total + weight * (sums[block] / _BLOCK - mean), weights + weight
    # Zeros that replace lost samples are quiet too. Reject an estimate far from the plain mean.
    is_near = abs(total / weights) ** 2 < 40 * variance / count
    return mean + total / weights if is_near else mean, 1 / math.sqrt(variance)


@kernel
def condition(samples: Array, frequency: float, out: Array) -> None:
    """Remove the DC offset and a CFO of `frequency` cycles per sample, and scale to unit power.

    The samples must be finite. A constant gives zeros.
    """
    mean, scale = _levels(samples)

    phasors = np.ones(_RUN, np.complex64)
    if frequency:
        for i in range(_RUN):
            phasors[i] = cmath.exp(-2j * math.pi * frequency * i)
    offset = np.complex64(mean)
    for start in range(0, len(samples), _RUN):
        factor = np.complex64(scale * cmath.exp(-2j * math.pi * frequency * start))
        source, target = samples[start : start + _RUN], out[start : start + _RUN]
        for i in range(len(source)):
            target[i] = (source[i] - offset) * factor * phasors[i]


def conditioned(samples: Array, frequency: float = 0.0) -> Array:
    """`condition`, into a new array."""
    out = np.empty_like(samples)
    condition(samples, frequency, out)
    return out
