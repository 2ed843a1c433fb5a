"""Bounds under fading: the BER without interference (the matched-filter bound), and outage."""

import math

import numpy as np
from numpy.typing import ArrayLike

from afdm_blocks.channels.antennas import DelayLines
from afdm_blocks.channels.base import Model
from afdm_blocks.channels.fading import DelayLine
from afdm_blocks.checks import Array, choice
from afdm_blocks.dsp.mapping.qam import added_bit_errors
from afdm_blocks.dsp.propagation.paths import Paths, grid_taps

_MOST_PATHS = 64
#: Realizations of the Dopplers, where paths that share a sample make the bound depend on them.
_DRAWS = 256
_NODES = 48
#: Euler inversion of a Laplace transform: the shift of the contour to the right, the number of
#: terms that are summed directly, and the number of further partial sums that are averaged.
_SHIFT, _TERMS, _AVERAGED = 18.4, 50, 14


def mean_matched_filter_bound(
    model: Model, n: int, order: int, noise_vars: ArrayLike
) -> Array | None:
    """The bound at each noise variance, for up to 64 Rayleigh paths and rays; else None.

    A symbol gets the mean energy of the channel over a frame of `n` samples. The mean over the
    gains is exact, by Craig's form of Q and the energy's moment generating function. Dopplers
    matter only where paths share a sample, and then 256 fixed realizations of them are averaged.

    Args:
        order: 2 for BPSK, or that of a square QAM with Gray labels.
    """
    factors, shares = _error_terms(choice("order", order, (2, 4, 16, 64, 256)))
    nodes, widths = np.polynomial.legendre.leggauss(_NODES)
    sines = np.sin(np.pi / 4 * (nodes + 1))
    slopes = factors[:, None] / sines**2 / np.asarray(noise_vars, np.float64)[..., None, None]
    means = _mgf(model, n, slopes)
    return None if means is None else np.asarray(means @ widths @ shares / 4)


def outage(model: Model, n: int, energies: ArrayLike) -> Array | None:
    """The probability that a frame's mean energy is below each of `energies`; None as above.

    It inverts the energy's moment generating function, by Abate and Whitt's Euler summation.
    """
    levels, steps = np.asarray(energies, np.float64)[..., None], np.arange(_TERMS + _AVERAGED + 1)
    slopes = (_SHIFT / 2 + 1j * np.pi * steps) / levels
    if (means := _mgf(model, n, slopes)) is None:
        return None
    terms = (means / slopes).real * (-1.0) ** steps * math.exp(_SHIFT / 2) / levels
    sums = terms.cumsum(axis=-1)[..., _TERMS:] - terms[..., :1] / 2
    shares = [math.comb(_AVERAGED, k) / 2**_AVERAGED for k in range(_AVERAGED + 1)]
    return np.asarray((sums @ shares).clip(0, 1))


def _mgf(model: Model, n: int, slopes: Array) -> Array | None:
    """The energy's moment generating function (MGF): the mean of exp(−slope·energy)."""
    shares = [1.0]
    if isinstance(model, DelayLines) and not model.taps.rays:
        # A stream's energy is a sum over the independent modes of the receive antennas.
        shares = np.linalg.eigvalsh(model.rx_correlation).clip(0).tolist()
        model = model.line
    if not isinstance(model, DelayLine) or not model.taps.rayleigh:
        return None
    if model.path_count > _MOST_PATHS:
        return None
    rng, means = np.random.default_rng(0), []
    for _ in range(_DRAWS):
        overlaps = _overlaps(paths := model.draw(rng), n)
        modes = [_conditional_mgf(model, paths, overlaps, share * slopes) for share in shares]
        means.append(np.prod(modes, axis=0))
        if np.count_nonzero(overlaps) == len(paths):
            break
    return np.asarray(np.mean(means, axis=0))


def frame_energies(paths: Paths, n: int, prefix: int) -> Array:
    """The energy per symbol that fixed paths deliver, in frames from all over a long stream."""
    gains = paths.at_frames(np.arange(_DRAWS) ** 2 * 7919, n, prefix).gains
    energies = np.vecdot(gains, gains @ _overlaps(paths, n).T).real
    return np.asarray(energies.sum(axis=1).ravel() if energies.ndim > 1 else energies)


def _error_terms(order: int) -> tuple[Array, Array]:
    """In white noise, the BER is the sum of share·Q(√(2·factor·Es/N0))."""
    if order == 2:
        return np.ones(1), np.ones(1)
    side = math.isqrt(order)
    factors = (2 * np.arange(side - 1) + 1) ** 2 * 1.5 / (order - 1)
    return factors, 2 * added_bit_errors(order) / (side * math.log2(side))


def _overlaps(paths: Paths, n: int) -> Array:
    """G, such that the frame's mean energy is hᴴGh."""
    taps = grid_taps(paths.delays)
    pulses = np.zeros((len(paths), taps.delays.max() + 1))
    pulses[taps.paths, taps.delays] = taps.weights
    waves = np.exp(-2j * np.pi / n * np.outer(paths.dopplers, np.arange(n)))
    return np.asarray(pulses @ pulses.T * (waves.conj() @ waves.T) / n)


def _conditional_mgf(model: DelayLine, paths: Paths, overlaps: Array, slopes: Array) -> Array:
    """The MGF over the scattered gains alone, given the Doppler shifts and the rays."""
    rays = model.taps.rays
    spread, direct = model.taps.magnitudes[rays:], paths.gains[:rays]
    values, vectors = np.linalg.eigh(spread[:, None] * overlaps[rays:, rays:] * spread)
    cross = np.abs(vectors.conj().T @ (spread * (overlaps[rays:, :rays] @ direct))) ** 2
    steady = (direct.conj() @ overlaps[:rays, :rays] @ direct).real
    widened = 1 + slopes[..., None] * values.clip(min=0)
    left = (steady - slopes * (cross / widened).sum(axis=-1)).clip(min=0)
    return np.asarray(np.exp(-slopes * left - np.log(widened).sum(axis=-1)))
