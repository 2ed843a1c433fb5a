"""The cleaning stage that corrects I/Q imbalance."""

import math

import numpy as np

from afdm_blocks.air.acquisition.cleaning.windows import WindowedStage
from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel

#: The parts of a window whose scatter gives the estimate's standard error.
_PARTS = 16
#: The share of the sums that a window passes on to the next.
_KEPT = 1 - 1 / 64
#: The image, as an amplitude, from which it is corrected (−35 dB). The preambles of short bursts
#: alone can mimic a little less. Above the second, the samples are real-valued or nearly so.
_LEAST, _MOST = 0.018, 0.4
_SIGMAS = 5.0


class ImbalanceCorrector(WindowedStage):
    """Makes I and Q equally strong and uncorrelated, as they are in our signals and in noise.

    Attributes:
        imbalance: The latest that was corrected: Q's gain over I in dB, and its angle in degrees.
    """

    def __init__(self, size: int, look_ahead: bool) -> None:
        super().__init__(size, look_ahead)
        self.imbalance: tuple[float, float] | None = None
        self._energy, self._square, self._scatter = 0.0, 0j, 0.0
        #: The weights of I and of Q in the corrected Q.
        self._weights: Array | None = None

    def _clean(self, window: Array, start: int) -> Array:
        if self._weights is None:
            return window[start:]
        _mix(window[start:], self._weights, out := np.empty_like(window[start:]))
        return out

    def _learn(self, window: Array) -> None:
        if len(window) < self._size // 8:
            return
        raw, energy, square, scatter = _moments(window)
        # Under a far stronger DC offset, single precision leaves nothing to measure.
        if not (math.isfinite(raw) and energy > 1e-4 * raw):
            return
        self._scatter = _KEPT**2 * self._scatter + scatter
        self._energy, self._square = _KEPT * self._energy + energy, _KEPT * self._square + square
        ratio = self._square / self._energy
        # Once it is on, the correction stays on down to half the thresholds.
        needed = max(2 * _LEAST, _SIGMAS * math.sqrt(self._scatter) / self._energy)
        if not needed * (1 if self._weights is None else 0.5) < abs(ratio) < 2 * _MOST:
            self._weights = None
            return
        gain = math.sqrt((1 - ratio.real) / (1 + ratio.real))
        angle = -math.asin(ratio.imag / math.sqrt(1 - ratio.real**2))
        self._weights = np.array([math.tan(angle), 1 / (gain * math.cos(angle))], np.float32)
        self.imbalance = 20 * math.log10(gain), math.degrees(angle)


@kernel
def _moments(window: Array) -> tuple[float, float, complex, float]:
    """The energy. Then, without DC: the energy, the sum of squares, and that sum's variance.

    Each part loses its own mean, since a DC offset that wanders would pass for an imbalance.
    """
    size = len(window) // _PARTS
    sums, squares = np.empty(_PARTS, np.complex128), np.empty(_PARTS, np.complex128)
    energies, raw = np.empty(_PARTS), 0.0
    for p in range(_PARTS):
        i = q = ii = qq = iq = np.float32(0)
        for x in window[p * size : (p + 1) * size]:
            a, b = x.real, x.imag
            i, q, ii, qq, iq = i + a, q + b, ii + a * a, qq + b * b, iq + a * b
        sums[p], squares[p], energies[p] = complex(i, q), complex(ii - qq, 2 * iq), ii + qq
        raw += energies[p]
    energy, square, scatter, least = 1e-300, 0j, 0.0, 0.0
    for p in range(_PARTS):
        energies[p] -= abs(sums[p]) ** 2 / size
        squares[p] -= sums[p] * sums[p] / size
        energy, square = energy + energies[p], square + squares[p]
    for p in range(_PARTS):
        scatter += abs(squares[p] - square * (energies[p] / energy)) ** 2
        least += 2 * energies[p] ** 2 / size
    # Few parts can agree by chance, so the variance is at least that of white noise.
    return raw, energy, square, max(scatter, least)


@kernel
def _mix(samples: Array, weights: Array, out: Array) -> None:
    source, target = samples.view(np.float32), out.view(np.float32)
    of_i, of_q = weights[0], weights[1]
    for i in range(len(samples)):
        target[2 * i] = source[2 * i]
        target[2 * i + 1] = of_i * source[2 * i] + of_q * source[2 * i + 1]
