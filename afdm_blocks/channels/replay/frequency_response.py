"""The paths that have a given frequency response."""

import math
from typing import NamedTuple

import numpy as np

from afdm_blocks.checks import Array

MAX_SUBCARRIERS = 8192
MOST_PATHS = 64
#: Fewer subcarriers have too short a delay profile to show a noise floor.
_LEAST_FOR_NOISE = 32
#: No path is added once the error is this share of the power.
_ENOUGH = 1e-4
#: Keeps close paths from cancelling each other with large gains.
_RIDGE = 1e-4
#: The most responses that are used to find the delays.
_ROWS = 48
_OVERSAMPLING, _REFINE_ROUNDS = 8, 12


class FoundPaths(NamedTuple):
    """Paths that are fitted to frequency responses.

    Attributes:
        gains: Shape (sequences, steps, paths).
        band_power: The mean power over the subcarriers, over the sum of the paths' powers. It is
            not 1 where paths are too close for the band to resolve.
        residual: The error's share of the power.
    """

    gains: Array
    delays_s: Array
    band_power: float
    residual: float


def paths_of(responses: Array, spacing: float) -> FoundPaths:
    """Fit paths to responses of shape (sequences, steps, subcarriers), lowest frequency first.

    All responses share the delays, which are off the grid. Paths are added at the peak of the
    error's delay profile, until the error is small or has no peak that noise would not have.
    An inverse FFT would instead spread each path over every tap, and need a prefix to match.
    """
    count = responses.shape[2]
    if not 2 <= count <= MAX_SUBCARRIERS:
        raise ValueError(
            f"a frequency response has 2 to {MAX_SUBCARRIERS} subcarriers on its last axis, "
            f"got {count}"
        )
    rows = responses.reshape(-1, count)
    # Guard bands and the carrier are often stored as zeros.
    used, rows = np.flatnonzero(rows.any(axis=0)), rows / np.abs(rows).max()
    rows, tones = rows[:, used], used - count // 2
    heard = np.flatnonzero(rows.any(axis=1))
    some = rows[heard[:: -(-len(heard) // _ROWS)]].T.astype(np.complex128)

    fit, enough = _Fit(np.empty(0), some, _energy(some)), _ENOUGH * _energy(some)
    errors = np.zeros((count, some.shape[1]), np.complex128)
    # Noise stays below this many times the median of its delay profile.
    margin = (math.log(count) + 4) / some.shape[1]
    threshold = (1 + math.sqrt(2 * margin) + margin) / (1 - 0.3 / some.shape[1])
    while len(fit.delays) < min(MOST_PATHS, len(used)) and _energy(fit.error) > enough:
        errors[used] = fit.error
        powers = np.sum(np.abs(np.fft.ifft(errors, _OVERSAMPLING * count, axis=0)) ** 2, axis=1)
        is_noise = powers.max() < threshold * np.median(powers)
        if is_noise and len(fit.delays) and count >= _LEAST_FOR_NOISE:
            break
        fit = _refined(some, tones, np.append(fit.delays, powers.argmax() / len(powers)))

    # Delays repeat after 1/spacing, so they count from the end of the widest gap.
    delays = np.sort(fit.delays % 1)
    start = delays[np.diff(delays, prepend=delays[-1] - 1).argmax()]
    delays = np.sort((delays - start) % 1)
    waves = _waves(tones, delays + start)
    gains = _solved(waves, rows.T)
    fitted = waves @ gains
    return FoundPaths(
        gains.T.reshape(*responses.shape[:2], -1),
        delays / spacing,
        _energy(fitted) / len(used) / _energy(gains),
        _energy(rows.T - fitted) / _energy(rows),
    )


class _Fit(NamedTuple):
    """Delays as fractions of 1/spacing, the error that they leave, and that plus the ridge."""

    delays: Array
    error: Array
    cost: float


def _refined(values: Array, tones: Array, delays: Array) -> _Fit:
    """Damped Gauss–Newton on the delays, with the gains solved for at each try."""

    def tried(delays: Array) -> tuple[_Fit, Array, Array]:
        waves = _waves(tones, delays)
        gains = _solved(waves, values)
        error = values - waves @ gains
        cost = _energy(error) + _RIDGE * len(tones) * _energy(gains)
        return _Fit(delays, error, cost), waves, gains

    (best, waves, gains), damping = tried(delays), 1e-3
    for _ in range(_REFINE_ROUNDS):
        slopes = -2j * np.pi * tones[:, None] * waves
        free = slopes - waves @ _solved(waves, slopes)
        curvature = ((slopes.conj().T @ free) * (gains.conj() @ gains.T)).real
        curvature += np.diag(damping * np.diag(curvature) + 1e-12 * np.trace(curvature) + 1e-30)
        pull = np.sum((slopes.conj().T @ best.error) * gains.conj(), axis=1).real
        trial = tried(best.delays + np.linalg.solve(curvature, pull))
        if trial[0].cost >= best.cost:
            damping *= 30
            continue
        is_settled = trial[0].cost > 0.95 * best.cost
        (best, waves, gains), damping = trial, damping / 3
        if is_settled:
            break
    return best


def _waves(tones: Array, delays: Array) -> Array:
    return np.asarray(np.exp(-2j * np.pi * tones[:, None] * delays))


def _solved(waves: Array, values: Array) -> Array:
    adjoint, ridge = waves.conj().T, _RIDGE * len(waves) * np.eye(waves.shape[1])
    return np.asarray(np.linalg.solve(adjoint @ waves + ridge, adjoint @ values))


def _energy(values: Array) -> float:
    return float(np.sum(values.real**2 + values.imag**2))
