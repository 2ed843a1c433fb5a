"""What the two radios do to a stream: distortion, I/Q imbalance, a turning phase, and noise."""

import cmath
import math

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.propagation.amplifier import MIN_OVERSAMPLING, Curve
from afdm_blocks.dsp.propagation.impairments import History
from afdm_blocks.dsp.propagation.stream.interpolation import REACH, WIDTH, delayed


class OversampledAmplifier:
    """A curve that acts between the samples too, so that what it spreads past the band is lost.

    Only the distortion is filtered, so a weak signal passes unchanged over the whole band.

    Args:
        drive: The RMS magnitude at the curve's input.
    """

    latency = WIDTH - 1

    def __init__(self, curve: Curve, drive: float) -> None:
        self._curve, self._drive = curve, drive
        self._input = History(WIDTH)
        self._distortions = [History(WIDTH) for _ in range(MIN_OVERSAMPLING)]

    def process(self, samples: Array, levels: Array, first: int) -> Array:
        """The output, given the input's RMS magnitude at each sample."""
        stream, count = self._input.before(samples, first), len(samples)
        out = delayed(stream, count, self.latency).copy()
        into = self._drive / np.maximum(levels, 1e-18)
        back = 1 / (MIN_OVERSAMPLING * into)
        for phase, history in enumerate(self._distortions):
            fraction = phase / MIN_OVERSAMPLING
            driven = delayed(stream, count, REACH - fraction) * into
            distortion = (self._curve(driven) - driven) * back
            out += delayed(history.before(distortion, first), count, REACH - 1 + fraction)
        return out


def iq_imbalanced(samples: Array, gain_db: float, phase_deg: float) -> Array:
    """I is kept, and Q is taken `gain_db` stronger along an axis that is turned by `phase_deg`.

    >>> iq_imbalanced(np.array([1, 1j], np.complex64), 0, 30).round(3)
    array([1.-0.5j  , 0.+0.866j], dtype=complex64)
    """
    axis = cmath.rect(10 ** (gain_db / 20), math.radians(phase_deg))
    out = samples.copy()
    out.imag = samples.imag * axis.real - samples.real * axis.imag
    return out


def clipped(samples: Array, limits: Array) -> Array:
    """The samples with their phases kept, and each magnitude cut to its own limit."""
    magnitudes = np.sqrt(samples.real**2 + samples.imag**2)
    return np.asarray(samples * np.minimum(1, limits / np.maximum(magnitudes, 1e-18)), np.complex64)


def rotate(samples: Array, cycles: Array) -> None:
    """Turn each sample by its number of `cycles`, in place."""
    angles = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
    _turn(samples.view(np.float32), np.cos(angles), np.sin(angles))


@kernel
def _turn(parts: Array, cos: Array, sin: Array) -> None:
    for i in range(len(cos)):
        x, y = parts[2 * i], parts[2 * i + 1]
        parts[2 * i], parts[2 * i + 1] = x * cos[i] - y * sin[i], x * sin[i] + y * cos[i]


@kernel
def add_scaled(samples: Array, noise: Array, levels: Array, factor: float) -> None:
    """Add noise·levels·factor to the samples, in place."""
    for i in range(len(samples)):
        scale = levels[i] * np.float32(factor)
        x, n = samples[i], noise[i]
        samples[i] = complex(x.real + scale * n.real, x.imag + scale * n.imag)
