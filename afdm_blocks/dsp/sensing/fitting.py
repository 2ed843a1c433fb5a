"""The maximum-likelihood fit of point targets to an echo, by Gauss–Newton steps."""

from functools import lru_cache
from threading import get_ident

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.sensing.grid import MARGIN
from afdm_blocks.dsp.sensing.interval import Interval, origin
from afdm_blocks.dsp.sensing.products import TAPS, TILE, Model, gram
from afdm_blocks.dsp.sensing.vectors import scratch
from afdm_blocks.dsp.solver.lanes import LANES

MAX_TARGETS = 32
_MOST_STEPS = 20
#: The longest step, in resolution cells.
_STRIDE = 0.3
#: The fit ends when it is within this share of one sample's noise of the least residual.
_TOLERANCE = 0.03
#: A rough fit leaves up to this share of a target's energy.
_ROUGH = 0.005
#: A step of δ cells is off by the model's curvature. For a lone target of energy E in noise σ²,
#: that leaves about 3·δ²·(σ² + E·δ²). This has a tenfold margin. Where unknowns look
#: alike, as for close targets or a chirp, δ counts for more.
_CURVATURE = 30


def model_of(interval: Interval) -> Model:
    work = scratch(get_ident(), 3 * MAX_TARGETS + 1, TILE)
    weights = _weights(interval.grid.interval, interval.blanked)
    return interval.phases, origin(interval.grid), weights, TAPS, work


@lru_cache(maxsize=4)
def _weights(count: int, blanked: int) -> Array:
    """The last row is only read past."""
    weights = np.zeros((3, -(-count // LANES) * LANES), np.float32)
    weights[0, blanked:count] = 1
    weights[1] = np.arange(weights.shape[1]) / weights.shape[1] - 0.5
    return weights


@kernel
def fit(
    model: Model,
    sizes: tuple[float, float, float],
    echo: Array,
    targets: Array,
    gains: Array,
    least: float,
    sure: float,
) -> Array:
    """Refine those targets and their `gains` together, and give the echo without them.

    It gives up if one's energy is below the `least`. Above `sure`, it stops at a rough fit.

    Args:
        sizes: Of a resolution cell in delay and in Doppler, and the map's longest delay.
        echo: Padded to whole vectors.
        targets: A row for each: its delay, its Doppler, and the energy of its echo.
    """
    (wide, high, farthest), count, length = sizes, len(gains), len(echo)
    products = np.empty((3 * count + 1, 3 * count + 1), np.complex128)
    factors, residual = np.empty((count, 4), np.complex128), np.empty_like(echo)
    for steps_left in range(_MOST_STEPS, -1, -1):
        gram(model, echo, targets, gains, products, residual)
        # The gains alone come first, since the other derivatives are multiples of them.
        factors[:, 0], factors[:, 1], factors[:, 2:] = 1, 1j, 0
        step, removed, _ = _least_squares(products, factors)
        weakest, together = np.inf, 0.0
        for k in range(count):
            gains[k] += complex(step[k, 0], step[k, 1])
            targets[k, 2] = energy = abs(gains[k]) ** 2 * products[3 * k, 3 * k].real
            weakest, together = min(weakest, energy), together + energy
            factors[k, 2], factors[k, 3] = gains[k] * wide, gains[k] * 2j * np.pi * length * high
        if not (weakest >= least and steps_left):
            break
        step, more, independence = _least_squares(products, factors)
        share = _STRIDE / max(_STRIDE, np.abs(step[:, 2:]).max())
        noise, error = max(products[-1, -1].real - removed - more, 0.0) / length, 0.0
        for k in range(count):
            gains[k] += share * complex(step[k, 0], step[k, 1])
            delay = targets[k, 0] + share * step[k, 2] * wide
            targets[k, 0] = min(delay, farthest + 2) if delay > -MARGIN - 2 else -MARGIN - 2
            targets[k, 1] += share * step[k, 3] * high
            moved = (step[k, 2] ** 2 + step[k, 3] ** 2) / independence
            error += _CURVATURE * moved * (noise + targets[k, 2] * moved)
        slack = _TOLERANCE * noise + (_ROUGH if weakest > sure else 1e-12) * together
        if min(error, removed + more) < slack:
            for k in range(count):
                targets[k, 2] += share * more / count
            if removed + more >= slack:
                gram(model, echo, targets, gains, products[:0], residual)
            break
    return residual


@kernel
def _least_squares(products: Array, factors: Array) -> tuple[Array, float, float]:
    """The real multiples of each target's four vectors that fit the residual best, and the energy
    that they remove. The vectors are s, s, ds/d(delay) and t·s, times the `factors`.

    The residual's products are updated to match. Last comes the least share of a vector's energy
    that those before it do not explain.
    """
    size, flat = factors.size, factors.reshape(-1)
    rows = [3 * (p // 4) + max(p % 4 - 1, 0) for p in range(size)]
    system = np.empty((size, size + 1))
    for p in range(size):
        for q in range(size):
            system[p, q] = (np.conj(flat[p]) * flat[q] * products[rows[p], rows[q]]).real
        system[p, p] = system[p, p] * (1 + 1e-6) + 1e-200
        system[p, size] = (np.conj(flat[p]) * products[rows[p], -1]).real
    slopes, whole = system[:, size].copy(), [system[p, p] for p in range(size)]
    for p in range(size):  # Gauss–Jordan. The matrix is positive definite, so it needs no pivots.
        for q in range(size):
            ratio = system[q, p] / system[p, p] if q != p else 0.0
            for i in range(p, size + 1):
                system[q, i] -= ratio * system[p, i]
    step, removed, independence = np.empty(size), 0.0, 1.0
    for p in range(size):
        step[p] = system[p, size] / system[p, p]
        removed += step[p] * slopes[p]
        independence = min(independence, abs(system[p, p] / whole[p]))
        for i in range(len(products) - 1):
            products[i, -1] -= products[i, rows[p]] * flat[p] * step[p]
    return step.reshape(-1, 4), removed, independence
