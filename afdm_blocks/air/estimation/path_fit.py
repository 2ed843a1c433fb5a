"""Estimation of discrete paths from a burst's received pilots.

After dechirping, a path (h, l, ν) turns the pilot into a tone at k·l + ν subcarriers, whose
phase advances by 2πν·(prefix + n)/n from frame to frame. The bin gives the delay and the advance
gives the Doppler, far more finely than one frame could. Delays are integers: the pulse makes a
fractional one a few neighbouring paths, and a tap that fades is several paths with one delay.

Paths are taken strongest first, and each is fitted again to the residual of the others (RELAX).
"""

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel

MAX_PATHS = 192
#: Bins that are kept beyond those of the first and the last delay.
MARGIN = 4
#: The largest normalized Doppler, and the same as a share of k. Past it, delays are ambiguous.
MAX_DOPPLER, DOPPLER_SHARE = MARGIN - 2, 0.47

_PASSES, _BRIEF_PASSES = 48, 4
_PADDING = 2
#: A path must stand this far above the noise of its own estimate.
_THRESHOLD = 14.0
#: A row holds data if it has so many times the noise of the quietest. A delay is lone if no path
#: with this share of the strongest one's power lies within so many delays.
_UNDER_DATA, _STRONG, _LONE = 30.0, 1e-3, 2
#: Paths below this share of all the power are not worth their time.
LEAST_SHARE = 1e-5


class PathGrid(NamedTuple):
    """The rows of the dechirped pilot: delay l and Doppler ν fall on row MARGIN + k·l + ν."""

    n: int
    prefix: int
    c1_index: int

    @property
    def rows(self) -> int:
        return self.c1_index * self.prefix + 2 * MARGIN + 1


class PathFit(NamedTuple):
    """Paths with their amplitudes in the middle of the burst."""

    amplitudes: Array
    delays: Array
    dopplers: Array


def fit_paths(pilots: Array, grid: PathGrid, brief: bool = False) -> PathFit:
    """Fit paths to `pilots` (rows, frames), and leave the residual in it.

    A `brief` fit stops once it is plain that the paths are not few and distinct.
    """
    frames = pilots.shape[1]
    fit = PathFit(np.zeros(MAX_PATHS, complex), np.zeros(MAX_PATHS, np.int64), np.zeros(MAX_PATHS))
    dopplers, columns, firsts, shapes = _hypotheses(grid, frames)
    # Few frames measure the noise poorly.
    threshold = _THRESHOLD + 160 / frames
    count = 0
    for _ in range(_BRIEF_PASSES if brief else _PASSES):
        spectra = fft.ifft(pilots.astype(np.complex64), _PADDING * frames, norm="forward")
        weights = _weights(spectra[:, ::_PADDING], fit.amplitudes[:count])
        scores, best = _best_by_delay(spectra, weights, grid.c1_index, columns, firsts, shapes)
        delays = np.argsort(-scores)[: np.count_nonzero(scores > 0.7 * threshold * frames)]
        # A strong path leaks into the next delays. Once it is gone, their scores collapse.
        sizes = np.abs(fit.amplitudes[:count])
        strong = fit.delays[:count][sizes**2 > _STRONG * sizes.max(initial=0) ** 2]
        doubted = _lone_under_data(weights, grid, strong, scores)
        needed = np.maximum(threshold * (1 + doubted), 0.3 * scores / frames)
        grown = _extend(pilots, weights, grid, fit, count, delays, dopplers[best], needed)
        if grown == count:
            break
        count = _relax(pilots, weights, grid, fit, grown, 0.7 * threshold)
        if brief and is_crowded(so_far := PathFit(*(each[:count] for each in fit)), frames):
            return so_far
    count = _relax(pilots, weights, grid, fit, count, 0.7 * threshold)
    return PathFit(*(each[:count] for each in fit))


def _lone_under_data(weights: Array, grid: PathGrid, found: Array, scores: Array) -> Array:
    """The delays at which a path needs twice the score.

    Past the guard, data mimics a path of −23 dB in one burst of a thousand. That is far above
    the noise, so it causes errors where a false path in a quiet row causes none.
    """
    delays = np.arange(len(scores))
    rows = MARGIN + grid.c1_index * delays[:, None] + np.arange(-1, 2)
    paths = found if len(found) else np.array([scores.argmax()])
    is_lone = (np.abs(delays[:, None] - paths) > _LONE).all(axis=1)
    return np.asarray(is_lone & (_UNDER_DATA * weights[rows].min(axis=1) < weights.max()))


def is_crowded(fit: PathFit, frames: int) -> bool:
    """Whether a delay has more paths, or closer ones, than a tap that does not fade would give."""
    places = np.sort(4 * MAX_DOPPLER * fit.delays + fit.dopplers)
    gaps, spans = places[1:] - places[:-1], places[2:] - places[:-2]
    return bool((gaps < 2 / frames).any() or (spans < 2 * MAX_DOPPLER).any())


def _weights(spectra: Array, amplitudes: Array) -> Array:
    """The inverse of each row's noise, data included, from the median of its Doppler spectrum."""
    frames = spectra.shape[1]
    power = np.sort(spectra.real**2 + spectra.imag**2)[:, frames // 2] / (frames * math.log(2))
    noise = np.maximum(power, np.convolve(power, [0.25, 0.5, 0.25], "same"))
    least = LEAST_SHARE * frames / _THRESHOLD * np.vdot(amplitudes, amplitudes).real
    return np.asarray(1 / np.maximum(noise, least + 1e-20), np.float64)


@lru_cache(maxsize=16)
def _hypotheses(grid: PathGrid, frames: int) -> tuple[Array, Array, Array, Array]:
    """The Dopplers to try. For each: its column of the spectra, its first row and its 3 weights."""
    step = grid.n / (grid.n + grid.prefix) / (_PADDING * frames)
    most = int(min(DOPPLER_SHARE * grid.c1_index, MAX_DOPPLER) / step)
    steps = np.arange(-most, most + 1)
    dopplers = steps * step
    firsts = np.rint(dopplers).astype(np.int64) - 1
    shapes = np.sinc(firsts[:, None] + np.arange(3) - dopplers[:, None])
    return dopplers, steps % (_PADDING * frames), firsts + MARGIN, shapes


@kernel
def _best_by_delay(
    spectra: Array, weights: Array, k: int, columns: Array, firsts: Array, shapes: Array
) -> tuple[Array, Array]:
    """The highest matched-filter output over the noise at each delay, and which Doppler has it."""
    delays = (len(spectra) - 2 * MARGIN - 1) // k + 1
    scores, best = np.zeros(delays), np.zeros(delays, np.int64)
    for delay in range(delays):
        for i in range(len(columns)):
            real = imag = norm = 0.0
            first = k * delay + firsts[i]
            # With a weight for each row, a skirt in a quiet one could pass for the path itself.
            least = min(weights[first], weights[first + 1], weights[first + 2])
            for j in range(3):
                weight = least * shapes[i, j]
                value = spectra[np.uint64(first + j), np.uint64(columns[i])]
                real, imag = real + weight * value.real, imag + weight * value.imag
                norm += weight * shapes[i, j]
            if real * real + imag * imag > scores[delay] * norm:
                scores[delay], best[delay] = (real * real + imag * imag) / norm, i
    return scores, best


@kernel
def _shape(grid: PathGrid, row: int, delay: int, doppler: float) -> float:
    """The Dirichlet kernel: what a path of unit amplitude puts in that row."""
    angle = math.pi * (row - MARGIN - grid.c1_index * delay - doppler)
    return math.sin(angle) / (grid.n * math.sin(angle / grid.n)) if abs(angle) > 1e-9 else 1.0


@kernel
def _phasors(grid: PathGrid, doppler: float, frames: int) -> Array:
    """A path's phasor in each frame, against the middle of the burst."""
    angle = -2 * math.pi * doppler * (grid.n + grid.prefix) / grid.n
    phasors = np.empty(frames, np.complex128)
    phasors[0], step = cmath.exp(-0.5j * angle * (frames - 1)), cmath.exp(1j * angle)
    for f in range(1, frames):
        phasors[f] = phasors[f - 1] * step
    return phasors


@kernel
def _add(pilots: Array, grid: PathGrid, amplitude: complex, delay: int, doppler: float) -> None:
    wave = (amplitude * _phasors(grid, doppler, pilots.shape[1])).view(np.float64)
    for row in range(len(pilots)):
        shape, parts = _shape(grid, row, delay, doppler), pilots[row].view(np.float64)
        for i in range(len(parts)):
            parts[i] += shape * wave[i]


@kernel
def _refine(
    pilots: Array, weights: Array, grid: PathGrid, delay: int, doppler: float
) -> tuple[complex, float, float]:
    """The amplitude, the Doppler and the power over the noise of the path nearest to `doppler`."""
    frames, centre = pilots.shape[1], MARGIN + grid.c1_index * delay + round(doppler)
    series, norm = np.zeros(frames, np.complex128), 1e-300
    for row in range(max(0, centre - 2), min(len(pilots), centre + 3)):
        shape = _shape(grid, row, delay, doppler)
        norm += weights[row] * shape * shape
        for f in range(frames):
            series[f] += weights[row] * shape * pilots[row, f]
    radians = 2 * math.pi * (grid.n + grid.prefix) / grid.n
    for attempt in range(3):
        phasors = _phasors(grid, doppler, frames)
        total = slope = bend = 0j
        for f in range(frames):
            time, term = f - (frames - 1) / 2, series[f] * phasors[f].conjugate()
            total, slope, bend = total + term, slope + time * term, bend + time * time * term
        # Newton's step towards the peak of |total|², held within the main lobe.
        curvature = (bend * total.conjugate()).real - abs(slope) ** 2
        if attempt < 2 and curvature > 0:
            step = -(slope * total.conjugate()).imag / curvature
            doppler += min(max(step, -1.5 / frames), 1.5 / frames) / radians
    return total / (norm * frames), doppler, abs(total) ** 2 / (norm * frames)


@kernel
def _extend(
    pilots: Array,
    weights: Array,
    grid: PathGrid,
    fit: PathFit,
    count: int,
    delays: Array,
    guesses: Array,
    needed: Array,
) -> int:
    """Add the path near the guess at each of `delays`, if it has the `needed` score."""
    for delay in delays:
        amplitude, doppler, score = _refine(pilots, weights, grid, delay, guesses[delay])
        if score > needed[delay] and count < MAX_PATHS:
            _add(pilots, grid, -amplitude, delay, doppler)
            fit.amplitudes[count], fit.dopplers[count] = amplitude, doppler
            fit.delays[count] = delay
            count += 1
    return count


@kernel
def _relax(
    pilots: Array, weights: Array, grid: PathGrid, fit: PathFit, count: int, needed: float
) -> int:
    """Fit each path again to the residual of the others, and drop those that vanish."""
    kept = 0
    for p in range(count):
        delay = fit.delays[p]
        _add(pilots, grid, fit.amplitudes[p], delay, fit.dopplers[p])
        amplitude, doppler, score = _refine(pilots, weights, grid, delay, fit.dopplers[p])
        if score > needed:
            _add(pilots, grid, -amplitude, delay, doppler)
            fit.amplitudes[kept], fit.delays[kept], fit.dopplers[kept] = amplitude, delay, doppler
            kept += 1
    return kept
