"""The maximum-likelihood fit of point targets to an echo, by Gauss–Newton steps."""

from functools import lru_cache
from threading import get_ident
from typing import NamedTuple

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.sensing.interval import Interval, origin
from afdm_blocks.dsp.sensing.kernels import TILE, gram, scratch
from afdm_blocks.dsp.solver.lanes import LANES

_MOST_STEPS = 20
#: The longest step, in resolution cells.
_STRIDE = 0.3
#: The fit ends when a step would remove less than this share of one sample's noise.
_TOLERANCE = 0.03
#: A rough fit leaves up to this share of a target's energy.
_ROUGH = 0.005


class Fit(NamedTuple):
    """Some targets, and the `residual` echo without them.

    Attributes:
        places: (targets, 2): each one's delay and Doppler.
        energies: Of each one's echo. Over the noise of a sample, that is its SNR.
    """

    places: Array
    gains: Array
    energies: Array
    residual: Array


def fit(
    interval: Interval,
    echo: Array,
    places: Array,
    gains: Array,
    energies: tuple[float, float] = (0.0, np.inf),
) -> Fit:
    """Refine all those targets together.

    It gives up if they are below the first of the `energies`. Above the second they are surely
    targets, and it stops at a rough fit.
    """
    grid, count = interval.grid, len(echo)
    signal = _signal(get_ident(), count, interval.blanked)
    _split(echo, signal[0], signal[1])
    places, gains = np.array(places, float), np.array(gains, complex)
    work = scratch(get_ident(), 3 * len(gains) + 2, TILE)
    left = np.empty(signal.shape[1], np.complex64)
    limits = (*interval.resolution, grid.delays[0] - 2, grid.delays[-1] + 2, *energies)
    found = _descend(signal, interval.phases, origin(grid), places, gains, limits, work, left)
    return Fit(places, gains, found, left[:count])


@lru_cache(maxsize=4)
def _signal(thread: int, count: int, blanked: int) -> Array:
    """That thread's `signal` for `gram`, in whole vectors. Its last row is only read past."""
    signal = np.zeros((5, -(-count // LANES) * LANES), np.float32)
    signal[2, blanked:count] = 1
    signal[3] = np.arange(signal.shape[1]) / signal.shape[1] - 0.5
    return signal


@kernel
def _split(samples: Array, real: Array, imag: Array) -> None:
    for n in range(len(samples)):
        real[n], imag[n] = samples[n].real, samples[n].imag


@kernel
def _descend(
    signal: Array,
    phases: Array,
    start: int,
    places: Array,
    gains: Array,
    limits: tuple[float, ...],
    work: Array,
    residual: Array,
) -> Array:
    """Update `places` and `gains`, and give the energies."""
    wide, high, nearest, farthest, least, sure = limits
    count, length = len(gains), signal.shape[1]
    energies, factors = np.zeros(count), np.zeros((count, 4), np.complex128)
    for steps_left in range(_MOST_STEPS, -1, -1):
        products = gram(signal, phases, start, places, gains, work, residual)
        # The gains alone come first, since the other derivatives are multiples of them.
        factors[:, 0], factors[:, 1], factors[:, 2:] = 1, 1j, 0
        step, removed = _least_squares(products, factors)
        for k in range(count):
            gains[k] += complex(step[k, 0], step[k, 1])
            energies[k] = abs(gains[k]) ** 2 * products[3 * k, 3 * k].real
            factors[k, 2], factors[k, 3] = gains[k] * wide, gains[k] * 2j * np.pi * length * high
        if energies.min() < least or not steps_left:
            break
        step, more = _least_squares(products, factors)
        share = _STRIDE / max(_STRIDE, np.abs(step[:, 2:]).max())
        for k in range(count):
            gains[k] += share * complex(step[k, 0], step[k, 1])
            places[k, 0] = min(max(places[k, 0] + share * step[k, 2] * wide, nearest), farthest)
            places[k, 1] += share * step[k, 3] * high
        slack = (_ROUGH if energies.min() > sure else 1e-12) * energies.sum()
        if removed + more < _TOLERANCE * products[-1, -1].real / length + slack:
            energies += share * more / count
            break
    return energies


@kernel
def _least_squares(products: Array, factors: Array) -> tuple[Array, float]:
    """The real multiples of each target's four vectors that fit the residual best, and the energy
    that they remove. The vectors are s, s, ds/d(delay) and t·s, times the `factors`.

    The residual's products are updated to match.
    """
    size, flat = factors.size, factors.reshape(-1)
    rows = [3 * (p // 4) + max(p % 4 - 1, 0) for p in range(size)]
    system = np.empty((size, size + 1))
    for p in range(size):
        for q in range(size):
            system[p, q] = (np.conj(flat[p]) * flat[q] * products[rows[p], rows[q]]).real
        system[p, p] = system[p, p] * (1 + 1e-6) + 1e-200
        system[p, size] = (np.conj(flat[p]) * products[rows[p], -1]).real
    slopes = system[:, size].copy()
    for p in range(size):  # Gauss–Jordan. The matrix is positive definite, so it needs no pivots.
        for q in range(size):
            ratio = system[q, p] / system[p, p] if q != p else 0.0
            for i in range(p, size + 1):
                system[q, i] -= ratio * system[p, i]
    step, removed = np.empty(size), 0.0
    for p in range(size):
        step[p] = system[p, size] / system[p, p]
        removed += step[p] * slopes[p]
        for i in range(len(products) - 1):
            products[i, -1] -= products[i, rows[p]] * flat[p] * step[p]
    return step.reshape(-1, 4), removed
