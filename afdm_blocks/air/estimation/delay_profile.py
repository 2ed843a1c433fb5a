"""A burst's power delay profile and its drift, from the pilots of all its frames.

The header shows only the taps that are strong at that moment, and the timing tone mistakes a change
in the taps' weights for a drift. The edges of the whole burst's delay profile have neither fault.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from afdm_blocks.air.estimation.path_fit import MAX_DOPPLER, PathGrid
from afdm_blocks.air.format.burst import pilot_phases
from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.waveform import chirp

#: Delays to each side of the prefix that are looked at.
REACH = 24
#: Parts of a burst whose profiles are compared, and the steps of a symbol that they are moved in.
_PARTS, _STEPS = 8, 8
#: A delay's responses must agree from frame to frame by this many standard deviations of noise.
_SIGMAS = 3.6
#: Windows that hold all but this share of what the best one does are as good.
_TOLERANCE = 3e-4


def pilot_responses(frames: Array, grid: PathGrid) -> Array:
    """The received pilot in `frames` at each delay from −REACH: (frames, delays, Doppler bins)."""
    dechirp, bins = _tables(grid)
    return np.asarray(fft.ifft(frames[:, grid.prefix :] * dechirp, overwrite_x=True)[:, bins])


def window_shift(responses: Array, grid: PathGrid) -> int:
    """The symbols by which to delay the FFT window, so that the paths lie well in the prefix."""
    profile = _profile(responses)
    # Further out, the responses of different delays alias.
    most = min(REACH, grid.prefix, (grid.n // grid.c1_index - grid.prefix - 1) // 2)
    profile = profile[REACH - most : len(profile) - REACH + most]
    held = np.convolve(profile, np.ones(grid.prefix + 1), "valid")
    best = np.flatnonzero(held >= held.max() * (1 - _TOLERANCE))
    # A path that is too weak to be seen is more likely late than early.
    return int(best[2 * len(best) // 3]) - most


def _profile(responses: Array) -> Array:
    """The power at each delay, and 0 where it may be that of data or noise."""
    frames = len(responses)
    series = responses * pilot_phases(frames).conj()[:, None, None]
    powers = series.real**2 + series.imag**2
    # Data and noise are new in each frame. No Doppler spectrum cancels both of these lags.
    profile = np.zeros(responses.shape[1:])
    for lag in (1, 2):
        steady = np.abs((series[lag:] * series[:-lag].conj()).sum(axis=0))
        chance = np.sqrt((powers[lag:] * powers[:-lag]).sum(axis=0))
        profile = np.maximum(profile, steady * (steady > _SIGMAS * chance))
    # Few frames cannot show that. But data only rises away from the paths, and has no peaks.
    power = powers.sum(axis=0).max(axis=1)
    sides = np.concatenate([power[:3], power, power[-3:]])
    lows = np.minimum(np.minimum(sides[:-2], sides[1:-1]), sides[2:])
    is_peak = power > (1 + 16 / math.sqrt(frames)) * np.maximum(lows[:-4], lows[4:])
    return np.asarray(np.where(is_peak, power, profile.max(axis=1)))


def misalignment_cost(on_time: Array, half_late: Array, moves: Array) -> Array:
    """How blurred the burst's profile is, if its paths move by each of `moves` symbols over it.

    It is the negative log-likelihood, for taps that fade about a profile that is not known.

    Args:
        on_time: The `pilot_responses` of the frames.
        half_late: Those of the frames when they are sampled half a symbol later.
        moves: Positive is later.
    """
    powers = [(each.real**2 + each.imag**2).sum(axis=2) for each in (on_time, half_late)]
    parts = np.stack(powers, axis=2).reshape(_PARTS, len(on_time) // _PARTS, -1).sum(axis=1)
    levels = np.log(parts + 1e-5 * parts.max() + 1e-30)
    fine = fft.irfft(fft.rfft(levels), _STEPS // 2 * levels.shape[1]) * (_STEPS // 2)
    times = (np.arange(_PARTS) + 0.5) / _PARTS - 0.5
    shifts = np.rint(_STEPS * np.outer(moves, times)).astype(np.int64) % fine.shape[1]
    return _misalignment_cost(np.tile(np.exp(fine, dtype=np.float64), 2), shifts)


@kernel
def _misalignment_cost(profiles: Array, shifts: Array) -> Array:
    out, total = np.zeros(len(shifts)), np.empty(profiles.shape[1] // 2)
    for move in range(len(shifts)):
        total[:] = 0
        for part in range(_PARTS):
            moved = profiles[part, shifts[move, part] :]
            for i in range(len(total)):
                total[i] += moved[i]
        for i in range(0, len(total), 4):
            out[move] += math.log(total[i] * total[i + 1] * total[i + 2] * total[i + 3]) / _STEPS
    return out


@lru_cache(maxsize=16)
def _tables(grid: PathGrid) -> tuple[Array, Array]:
    """The conjugate chirp under a taper that confines each delay to its bins, and those bins."""
    n, k, times = grid.n, grid.c1_index, np.arange(grid.n)
    dechirp = chirp(-k / (2 * n), times**2) * np.sin(np.pi / n * (times + 0.5)) ** 2
    side = min((k - 1) // 2, MAX_DOPPLER)
    bins = k * np.arange(-REACH, grid.prefix + REACH + 1)[:, None] + np.arange(-side, side + 1)
    return dechirp.astype(np.complex64), bins % n
