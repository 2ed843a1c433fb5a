"""Channel estimation for a burst: its paths and noise from the pilots, which are then removed."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from afdm_blocks.air.estimation import fading_fit
from afdm_blocks.air.estimation.fading_fit import row_power
from afdm_blocks.air.estimation.path_fit import (
    LEAST_SHARE,
    MARGIN,
    PathFit,
    PathGrid,
    fit_paths,
    is_crowded,
)
from afdm_blocks.air.format.burst import pilot_phases
from afdm_blocks.air.format.layout import Layout
from afdm_blocks.air.format.sequences import prbs
from afdm_blocks.checks import Array
from afdm_blocks.dsp.mapping.qam import Qam
from afdm_blocks.dsp.propagation.paths import Paths, rotations
from afdm_blocks.dsp.waveform import chirp

#: Floor on the noise variance for the equalizer, as a share of the channel's power. The paths are
#: known no better, and the equalizer can then work in single precision.
_LEAST_NOISE = 1e-4
#: The outermost delays are left out while they add less than this share to the noise. The
#: equalizer's work grows with the square of the delay spread.
_NEGLIGIBLE = 0.04
_QUIET_BINS = 8
#: A fading tap is tracked through each frame to within this share of the noise.
_TRACKING_ERROR = 0.005
#: Below this share of the strongest path, what a brief fit finds may be leakage from another.
_LEAKAGE = 0.02


class Channel(NamedTuple):
    """The channel estimate of a burst.

    Attributes:
        samples: The frames, with the received pilots subtracted.
        paths: The paths, with integer delays and a row of gains per frame.
        noise_var: The noise variance for the equalizer. It includes the paths that were left out,
            and the estimation error of fading taps.
        snr: The paths' power over the noise, as a ratio.
    """

    samples: Array
    paths: Paths
    noise_var: float
    snr: float


class _Fit(NamedTuple):
    """Paths, with their amplitudes in the middle of each frame, and the residual of the fit."""

    amplitudes: Array
    delays: Array
    dopplers: Array
    rest: Array
    absorbed: Array
    error: float


def estimate_channel(samples: Array, layout: Layout, c1_index: int, fill: bool = False) -> Channel:
    """Fit paths to the pilots of all the frames (frames, prefix + n) of a burst.

    Args:
        samples: As the synchronizer cut them, with every path inside the prefix.
        layout: The burst's layout.
        c1_index: The burst's c1 index.
        fill: Put known QAM symbols, through the channel, in the pilot's and the guard's positions,
            for an equalizer that assumes a constellation point in every position.
    """
    frames, n = len(samples), layout.n
    grid, phases = PathGrid(n, layout.prefix, c1_index), pilot_phases(frames)
    dechirp, bins, centring = _tables(grid)
    tones = fft.ifft(samples[:, layout.prefix :] * dechirp, norm="ortho", overwrite_x=True)
    pilots = tones.T[bins] * (centring[:, None] * phases.conj())
    fit = _fit_channel(np.ascontiguousarray(pilots), grid, layout.pilot_energy)
    if fit is None:
        level = float(np.mean(np.abs(tones) ** 2))
        return Channel(samples, Paths(np.zeros((frames, 1)), [0], [0]), max(level, 1e-12), 0.0)

    gains = _gains(fit, grid) / math.sqrt(layout.pilot_energy)
    model = pilots - fit.rest
    factors = _common_phase(model, fit.rest)
    gains *= factors[:, None]
    noise = _noise(pilots - model * factors, fit.absorbed)
    weights = (gains * phases[:, None]).astype(np.complex64)
    cleaned = weights @ _path_responses(_correction(layout, c1_index, fill), fit, grid)
    cleaned += samples

    powers = _powers(fit) / layout.pilot_energy
    least = _LEAST_NOISE * powers.sum()
    noise_var = max(noise + fit.error / layout.pilot_energy, least)
    kept = _worth_keeping(fit.delays, powers, max(_NEGLIGIBLE * noise, least / 2))
    paths = Paths(gains[:, kept], fit.delays[kept], fit.dopplers[kept])
    snr = powers.sum() / max(noise, 1e-10 * powers.sum())
    return Channel(cleaned, paths, float(noise_var + powers[~kept].sum()), float(snr))


def _fit_channel(pilots: Array, grid: PathGrid, pilot_energy: float) -> _Fit | None:
    """Fit distinct paths where a few will do, and otherwise fading taps."""
    rest = pilots.copy()
    fit = fit_paths(rest, grid, brief=True)
    if not (is_crowded(fit, pilots.shape[1]) or _leaves_paths(pilots, rest)):
        return _distinct(fit, rest, grid)
    powers, faded = np.abs(fit.amplitudes) ** 2, None
    beyond = powers[np.abs(fit.dopplers) > fading_fit.doppler_reach(grid)]
    if beyond.max(initial=0) <= _LEAKAGE * powers.max(initial=0):
        faded, is_cut = _fading(pilots, grid, pilot_energy)
        if faded and not is_cut:
            return faded
    distinct = _distinct(fit_paths(rest := pilots.copy(), grid), rest, grid)
    # Distinct paths reach further in Doppler. They have fewer parameters, so a closer fit decides.
    if faded and np.mean(row_power(rest) / (row_power(faded.rest) + 1e-30)) >= 1:
        return faded
    return distinct


def _fading(pilots: Array, grid: PathGrid, pilot_energy: float) -> tuple[_Fit | None, bool]:
    """The fit of fading taps, and whether their spectrum may go on past its largest Doppler."""
    fading = fading_fit.fit_fading(rest := pilots.copy(), grid)
    if not fading.amplitudes.any():
        return None, False
    least = _LEAST_NOISE * row_power(pilots).sum()
    allowance = _TRACKING_ERROR * max(_noise(rest, fading.absorbed) * pilot_energy, least)
    tones = fading_fit.as_tones(fading, grid, pilots.shape[1], allowance)
    fit = _Fit(*tones, rest, fading.absorbed, fading.error)
    return fit, fading_fit.may_be_cut(fading, grid, pilots.shape[1])


def _distinct(fit: PathFit, rest: Array, grid: PathGrid) -> _Fit | None:
    frames = rest.shape[1]
    if not len(fit.delays):
        return None
    rates = fit.dopplers * (grid.n + grid.prefix) / grid.n
    first = fit.amplitudes * np.exp(1j * np.pi * rates * (frames - 1))
    amplitudes = first * rotations(rates, 0, frames).T
    return _Fit(amplitudes, fit.delays, fit.dopplers, rest, np.zeros(len(rest)), 0.0)


def _leaves_paths(pilots: Array, rest: Array) -> bool:
    """Whether the residual is larger than the oscillators' phase noise explains."""
    model = pilots - rest
    least = 3 * LEAST_SHARE * row_power(model).sum()
    if not fading_fit.holds_paths(rest, least):
        return False
    return fading_fit.holds_paths(pilots - model * _common_phase(model, rest), least)


@lru_cache(maxsize=16)
def _tables(grid: PathGrid) -> tuple[Array, Array, Array]:
    """The conjugate chirp, the bin of each row, and what refers its phase to mid-frame."""
    n, bins = grid.n, np.arange(grid.rows) - MARGIN
    dechirp = chirp(-grid.c1_index / (2 * n), np.arange(n) ** 2).astype(np.complex64)
    return dechirp, bins % n, np.exp(-1j * np.pi * bins * (n - 1) / n)


def _gains(fit: _Fit, grid: PathGrid) -> Array:
    """The amplitudes as `Paths` counts them: at each frame's first sample after the prefix."""
    n, k = grid.n, grid.c1_index
    half_turns = (k * fit.delays + fit.dopplers) * (n - 1) / n - k * fit.delays**2 / n
    return np.asarray(fit.amplitudes * np.exp(1j * np.pi * half_turns))


def _powers(fit: _Fit) -> Array:
    """Each path's share of its tap's power. The tones of a tap that fades slowly are coherent."""
    own = row_power(fit.amplitudes.T) + 1e-300
    if not fit.error:
        return own
    together = fit.delays[:, None] == fit.delays
    return np.asarray(own / (together @ own) * row_power(together @ fit.amplitudes.T))


def _common_phase(model: Array, rest: Array) -> Array:
    """Each frame's common phase error, if it stands above the noise."""
    weighted = model * (1 / (row_power(rest)[:, None] + 1e-30))
    precisions, matches = np.vecdot(weighted.T, model.T).real, np.vecdot(weighted.T, rest.T)
    # Noise and data move a frame's gain as much as its phase, so the gain shows their level.
    scaled = matches / np.sqrt(precisions + 1e-30)
    excess = (scaled.imag @ scaled.imag) / (scaled.real @ scaled.real + 1e-30) - 1
    if excess < 10 / math.sqrt(len(matches)):
        return np.ones(len(matches))
    return np.asarray(np.exp(1j * np.angle(matches + precisions + precisions.mean() / excess)))


@lru_cache(maxsize=16)
def _correction(layout: Layout, c1_index: int, fill: bool) -> Array:
    """The frame that, sent on top of another, cancels its pilot and perhaps fills its guard."""
    symbols = np.zeros(layout.n, np.complex64)
    if fill:
        qam = Qam(layout.qam)
        symbols = qam.map(prbs(0, layout.n * qam.bits))
        symbols[layout.data] = 0
    symbols[0] -= math.sqrt(layout.pilot_energy)
    return layout.waveform(c1_index).modulate(symbols)


def _path_responses(frame: Array, fit: _Fit, grid: PathGrid) -> Array:
    """`frame` after each path at unit gain, with silence in the prefix: (paths, prefix + n)."""
    responses = np.zeros((len(fit.delays), len(frame)), np.complex64)
    delayed = frame[grid.prefix - fit.delays[:, None] + np.arange(grid.n)]
    responses[:, grid.prefix :] = delayed * rotations(fit.dopplers / grid.n, 0, grid.n)
    return responses


def _noise(rest: Array, absorbed: Array) -> float:
    """The noise in the quietest bins of the guard, under a Hann taper that keeps the data out.

    Even frames choose the bins for odd ones, and the other way round, so the choice adds no bias.
    The fit has `absorbed` a share of each row's noise.
    """
    tapered = rest[:-2] + 2 * rest[1:-1] + rest[2:]
    left = np.convolve(1 - absorbed, [1, 4, 1], "valid")
    even, odd = (row_power(tapered[:, parity::2]) / left for parity in (0, 1))

    def quiet(power: Array) -> Array:
        order = np.argsort(power)[:_QUIET_BINS]
        return np.asarray(order[power[order] <= 3 * power[order[0]]])

    return float(even[quiet(odd)].mean() + odd[quiet(even)].mean()) / 2


def _worth_keeping(delays: Array, powers: Array, allowance: float) -> Array:
    """Which paths remain when the outermost delays go, weakest first, within `allowance`."""
    profile = np.bincount(delays, powers).tolist()
    low, high = 0, len(profile) - 1
    while low < high and (weakest := min(profile[low], profile[high])) <= allowance:
        allowance -= weakest
        low, high = (low + 1, high) if profile[low] == weakest else (low, high - 1)
    return np.asarray((low <= delays) & (delays <= high))
