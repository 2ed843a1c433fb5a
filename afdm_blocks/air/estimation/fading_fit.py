"""Wiener estimation of fading taps from a burst's received pilots.

A few sinusoids fit a fading tap badly, and worst at the burst's ends. Here each delay has an
amplitude at every Doppler of a fine grid, with a prior power read off the pilots, and the Wiener
estimate of them is solved for exactly. The prior grows in stages, strongest first, so that what a
strong tap leaks is gone before it can pass for a weak one.

The equalizer wants paths. Within a frame a tap is a few tones, at the Gauss nodes of its spectrum.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from afdm_blocks.air.estimation.path_fit import MARGIN, MAX_DOPPLER, MAX_PATHS, PathGrid
from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel

#: Oversampling of the Doppler grid, against the resolution of a burst.
_FINE = 2
#: Points to each side over which the spectrum is smoothed.
_SMOOTH = 3
#: The smoothed spectrum must stand this far above the noise.
_THRESHOLD = 7.0
#: Each stage takes the points within this share of the strongest residual.
_STAGE = 1e-2
_STAGES = 7
#: The most points of one delay, and the most tones that stand for them.
_MOST_POINTS, _MOST_TONES = 384, 12
#: Floor on each row's noise, as a share of the strongest row.
_LEAST_NOISE = 1e-8
#: A faint tap is likelier if there are others within this many delays, with this share of it.
_NEAR, _PEER = 6, 0.01
#: The outer part of the Doppler grid begins at this share of its reach.
_OUTER = 0.8
_ROWS = 2 * MARGIN + 1


class _Tables(NamedTuple):
    """Tables with an entry for each point of the Doppler grid.

    Attributes:
        shapes: (rows, points): its pilot response in the rows around its delay.
        skirts: (points, rows): the same in all rows, to both sides.
        overlaps: The inner product of two points' phasors over the burst, by their distance.
    """

    dopplers: Array
    columns: Array
    centring: Array
    shapes: Array
    skirts: Array
    overlaps: Array


class FadingFit(NamedTuple):
    """The Doppler spectrum of each delay.

    Attributes:
        amplitudes: (delays, dopplers), in the middle of the burst.
        error: Their total expected squared error.
        absorbed: The share of each row's noise that went into them.
    """

    amplitudes: Array
    error: float
    absorbed: Array


def doppler_reach(grid: PathGrid) -> float:
    """The largest Doppler. Up to it, the pilot responses of any two delays stay distinct."""
    return min((grid.c1_index - 0.8) / 2, MAX_DOPPLER)


def may_be_cut(fading: FadingFit, grid: PathGrid, frames: int) -> bool:
    """Whether a Doppler spectrum comes so near to `doppler_reach` that a path may lie beyond it."""
    powers = (np.abs(fading.amplitudes) ** 2).sum(axis=0)
    is_outer = np.abs(_tables(grid, frames).dopplers) > _OUTER * doppler_reach(grid)
    return bool(powers[is_outer].sum() > 0.01 * powers.sum())


def holds_paths(rest: Array, least: float = 0.0) -> bool:
    """Whether some row of the residual `rest` (rows, frames) still holds a path above `least`."""
    powers = row_power(rest)
    is_peak = powers > (1 + 7 / math.sqrt(rest.shape[1])) * _without_peaks(powers)
    return bool((is_peak & (powers > least)).any())


def fit_fading(pilots: Array, grid: PathGrid) -> FadingFit:
    """Fit fading taps to `pilots` (rows, frames), and leave the residual in it."""
    seen, frames = pilots.copy(), pilots.shape[1]
    tables, size, powers = _tables(grid, frames), _FINE * frames, row_power(pilots)
    least = _LEAST_NOISE * powers.max() + 1e-30
    prior = np.zeros((grid.prefix + 1, len(tables.dopplers)))
    amplitudes = np.zeros(prior.shape, complex)
    for stage in range(_STAGES):
        spectra = fft.ifft(pilots.astype(np.complex64), size, norm="forward")
        row_noise = np.maximum(_without_peaks(powers), least)
        matched, power, noise = _match(spectra, row_noise, grid.c1_index, tables)
        smooth = _smoothed(power)
        # Few frames measure the noise poorly.
        found = smooth * (smooth > (_THRESHOLD + 32 / frames) * noise)
        if last := stage == _STAGES - 1 or not found.any():
            prior += _faint(power, noise, prior)
        else:
            prior += np.where(found > _STAGE * found.max(), smooth - noise, 0)
        _solve(matched, prior / (size * noise), tables, amplitudes)
        spectra = np.zeros((len(pilots), size), complex)
        _spread(amplitudes, grid.c1_index, tables, spectra)
        np.subtract(seen, fft.fft(spectra, overwrite_x=True)[:, :frames], out=pilots)
        shares = prior / (prior + noise) / size
        absorbed = _absorbed(shares, grid, tables)
        powers = row_power(pilots) / (1 - absorbed)
        if last:
            break
    missed = np.maximum(powers - (1 + 4 / math.sqrt(frames)) * _without_peaks(powers), 0).sum()
    return FadingFit(amplitudes, float(np.vdot(shares, noise) + missed), absorbed)


def as_tones(
    fading: FadingFit, grid: PathGrid, frames: int, allowance: float
) -> tuple[Array, Array, Array]:
    """The fewest paths that follow each tap within `allowance`, a power, through every frame.

    Gives their amplitudes in the middle of each frame (frames, paths), delays and Dopplers.
    """
    tables = _tables(grid, frames)
    delays, points = (np.flatnonzero(fading.amplitudes.any(axis=axis)) for axis in (1, 0))
    amplitudes, dopplers = fading.amplitudes[np.ix_(delays, points)], tables.dopplers[points]
    terms = amplitudes * tables.centring[points].conj()

    def over_frames(terms: Array) -> Array:
        spectra = np.zeros((len(terms), _FINE * frames), complex)
        _fold(terms, tables.columns[points], spectra)
        return np.asarray(fft.fft(spectra, overwrite_x=True)[:, :frames])

    counts, jacobi, polynomials = _orthogonal(np.abs(amplitudes) ** 2, dopplers, allowance)
    if counts.sum() > MAX_PATHS:
        return as_tones(fading, grid, frames, 10 * allowance + 1e-30)
    # On the grid even a steady path has a width. Its slope shows that one tone will do.
    gains, slopes = over_frames(terms), over_frames(terms * dopplers)
    means = np.vecdot(gains, slopes).real / (frames * row_power(gains) + 1e-300)
    steady = np.pi**2 / 3 * row_power(slopes - means[:, None] * gains) <= allowance
    counts[steady], jacobi[steady, 0, 0] = 1, means[steady].clip(-MAX_DOPPLER, MAX_DOPPLER)
    jacobi[steady, 1:], jacobi[steady, 0, 1] = 2 * MAX_DOPPLER * np.eye(_MOST_TONES)[1:], 0
    most = counts.max()
    nodes, vectors = np.linalg.eigh(jacobi[:, :most, :most])
    lagrange = (vectors * vectors[:, :1]).mT @ polynomials[:, :most]
    taps, tones = np.nonzero(np.arange(most) < counts[:, None])
    return over_frames(lagrange[taps, tones] * terms[taps]).T, delays[taps], nodes[taps, tones]


@lru_cache(maxsize=16)
def _tables(grid: PathGrid, frames: int) -> _Tables:
    size, times = _FINE * frames, np.arange(frames) - (frames - 1) / 2
    step = grid.n / (grid.n + grid.prefix) / size
    most = int(doppler_reach(grid) / step)
    steps = np.arange(-most, most + 1)
    distances = np.arange(1 - grid.rows, grid.rows) - MARGIN - steps[:, None] * step
    sines = np.sin(np.pi / grid.n * distances)
    limits = np.cos(np.pi * distances) / np.where(np.cos(np.pi / grid.n * distances) > 0, 1, -1)
    skirts = np.divide(np.sin(np.pi * distances), grid.n * sines, limits, where=abs(sines) > 1e-12)
    return _Tables(
        dopplers=steps * step,
        columns=steps % size,
        centring=np.exp(2j * np.pi / size * steps * times[0]),
        shapes=skirts[:, grid.rows - 1 :][:, :_ROWS].T.copy(),
        skirts=skirts,
        overlaps=np.cos(2 * np.pi / size * np.outer(np.arange(len(steps)), times)).sum(axis=1),
    )


def row_power(values: Array) -> Array:
    return np.asarray(np.vecdot(values, values).real / values.shape[1])


def _without_peaks(powers: Array) -> Array:
    """The rows' noise, data included. That only rises towards the ends, so a peak is a path."""
    sides = np.concatenate([powers[:2], powers, powers[-2:]])
    lows = np.minimum(sides[:-1], sides[1:])
    return np.asarray(np.minimum(powers, np.maximum(lows[:-3], lows[3:])))


@kernel
def _match(spectra: Array, row_noise: Array, k: int, tables: _Tables) -> tuple[Array, Array, Array]:
    shape = ((len(spectra) - _ROWS) // k + 1, len(tables.columns))
    real, imag, noise = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    re, im = np.empty(shape[1]), np.empty(shape[1])
    for row in range(len(spectra)):
        for j in range(shape[1]):
            value = spectra[row, np.uint64(tables.columns[j])]
            re[j], im[j] = value.real, value.imag
        for delay in range(max(0, (row - _ROWS + k) // k), min(shape[0], row // k + 1)):
            weights, level = tables.shapes[row - k * delay], row_noise[row]
            to_real, to_imag, to_noise = real[delay], imag[delay], noise[delay]
            for j in range(shape[1]):
                to_real[j] += weights[j] * re[j]
                to_imag[j] += weights[j] * im[j]
                to_noise[j] += weights[j] * weights[j] * level
    matched, scale = np.empty(shape, np.complex128), _FINE / spectra.shape[1]
    for delay in range(shape[0]):
        for j in range(shape[1]):
            matched[delay, j] = complex(real[delay, j], imag[delay, j]) * tables.centring[j]
            real[delay, j] = (real[delay, j] ** 2 + imag[delay, j] ** 2) * scale
    return matched, real, noise


@kernel
def _smoothed(power: Array) -> Array:
    out, width = np.zeros_like(power), 2 * _SMOOTH + 1
    for delay in range(len(power)):
        source, target = power[delay], out[delay, _SMOOTH:]
        for j in range(len(source) - width + 1):
            total = 0.0
            for i in range(width):
                total += source[j + i]
            target[j] = total / width
    return out


def _faint(power: Array, noise: Array, prior: Array) -> Array:
    """A prior for each tap that shows only when its spectrum is weighted like the strong ones'."""
    pooled = prior.sum(axis=0)
    weights = pooled * (pooled > 0.03 * pooled.max()) * (prior == 0)
    weights /= weights.sum(axis=1, keepdims=True) + 1e-300
    excess, focus = np.vecdot(weights, power / noise) - 1, np.vecdot(weights, weights) + 1e-300
    found = (excess / focus)[:, None] * weights * noise
    # A false tap under the data does much harm. Among many true ones, a faint one is likely,
    # unless they are far fainter still, as those that the truncated pulse leaves.
    delays = np.arange(len(prior))
    is_peer = prior.sum(axis=1) > _PEER * np.maximum(found.sum(axis=1, keepdims=True), 0)
    neighbours = (is_peer & (np.abs(delays[:, None] - delays) <= _NEAR)).sum(axis=1)
    deviations = np.where(neighbours >= 3, 2.5, 5.0)
    spread = np.sqrt(np.minimum(_FINE * focus, 1))
    sure = excess > 0.15 + deviations * spread + (deviations * spread) ** 2 / 3
    return np.asarray(found * sure[:, None])


@kernel
def _solve(matched: Array, ratios: Array, tables: _Tables, amplitudes: Array) -> None:
    """Each delay's Wiener estimate. `matched` is computed on the residual of `amplitudes`.

    `ratios` is each point's prior power over the noise of one frame.
    """
    for delay in range(len(matched)):
        points = np.flatnonzero(ratios[delay])
        if len(points) > _MOST_POINTS:
            points = np.flatnonzero(ratios[delay] > _largest(ratios[delay], _MOST_POINTS))
        size, shapes = len(points), np.empty((_ROWS, len(points)))
        for r in range(_ROWS):
            for i in range(size):
                shapes[r, i] = tables.shapes[r, points[i]]
        # The upper half of the normal equations, with both parts of the right side appended.
        system = np.zeros((size, size + 2))
        for i in range(size):
            row, later = system[i, i:size], points[i:]
            for r in range(_ROWS):
                weight, others = shapes[r, i], shapes[r, i:]
                for j in range(len(row)):
                    row[j] += weight * others[j]
            for j in range(len(row)):
                row[j] *= tables.overlaps[np.uint64(later[j] - later[0])]
            penalty = 1 / ratios[delay, points[i]]
            row[0] += penalty
            right = matched[delay, points[i]] - penalty * amplitudes[delay, points[i]]
            system[i, size], system[i, size + 1] = right.real, right.imag
        for i in range(size):
            for j in range(i + 1, size):
                factor, source, target = system[i, j] / system[i, i], system[i, j:], system[j, j:]
                for m in range(len(target)):
                    target[m] -= factor * source[m]
        real, imag = np.empty(size), np.empty(size)
        for i in range(size - 1, -1, -1):
            a, b = system[i, size], system[i, size + 1]
            for j in range(i + 1, size):
                a, b = a - system[i, j] * real[j], b - system[i, j] * imag[j]
            real[i], imag[i] = a / system[i, i], b / system[i, i]
            amplitudes[delay, points[i]] += complex(real[i], imag[i])


@kernel
def _largest(values: Array, count: int) -> float:
    """A level that at most `count` of the `values` pass, within a tenth of the lowest such."""
    level = values.max()
    while np.count_nonzero(values > 0.9 * level) <= count:
        level *= 0.9
    return float(level)


@kernel
def _spread(amplitudes: Array, k: int, tables: _Tables, spectra: Array) -> None:
    """Add each point's response to the Doppler spectra of all the rows."""
    rows = len(spectra)
    for delay in range(len(amplitudes)):
        for j in range(amplitudes.shape[1]):
            if amplitudes[delay, j] == 0:
                continue
            value = amplitudes[delay, j] * tables.centring[j].conjugate()
            for row in range(rows):
                shape = tables.skirts[j, rows - 1 + row - k * delay]
                spectra[row, tables.columns[j]] += complex(shape * value.real, shape * value.imag)


def _absorbed(shares: Array, grid: PathGrid, tables: _Tables) -> Array:
    rows = grid.c1_index * np.arange(len(shares))[:, None] + np.arange(_ROWS)
    return np.minimum(np.bincount(rows.ravel(), (shares @ tables.shapes.T**2).ravel()), 0.9)


@kernel
def _fold(terms: Array, columns: Array, spectra: Array) -> None:
    for path in range(len(terms)):
        for j in range(len(columns)):
            spectra[path, columns[j]] += terms[path, j]


@kernel
def _orthogonal(powers: Array, dopplers: Array, allowance: float) -> tuple[Array, Array, Array]:
    """For each row of `powers`: how many nodes it needs, its Jacobi matrix and its polynomials.

    Past a row's own count, its matrix has eigenvalues above every Doppler.
    """
    taps, points = powers.shape
    counts, jacobi = np.zeros(taps, np.int64), np.zeros((taps, _MOST_TONES, _MOST_TONES))
    polynomials = np.zeros((taps, _MOST_TONES + 1, points))
    for tap in range(taps):
        values, power, total = polynomials[tap], powers[tap], powers[tap].sum() + 1e-300
        for m in range(_MOST_TONES):
            jacobi[tap, m, m] = 2 * MAX_DOPPLER + m
        values[0], error, beta = 1.0, total, 0.0
        for m in range(_MOST_TONES):
            alpha = norm = 0.0
            for j in range(points):
                alpha += power[j] * values[m, j] ** 2 * dopplers[j] / total
            for j in range(points):
                values[m + 1, j] = (dopplers[j] - alpha) * values[m, j] - beta * values[m - 1, j]
                norm += power[j] * values[m + 1, j] ** 2 / total
            jacobi[tap, m, m], counts[tap], beta = alpha, m + 1, math.sqrt(norm)
            # Interpolating exp(−j2πνt) at m + 1 nodes leaves (2πt)ᵐ⁺¹/(m + 1)! of their polynomial.
            error *= norm * (math.pi / (m + 1)) ** 2
            if error / (2 * m + 3) <= allowance or m + 1 == _MOST_TONES:
                break
            jacobi[tap, m, m + 1] = jacobi[tap, m + 1, m] = beta
            for j in range(points):
                values[m + 1, j] /= beta
    return counts, jacobi, polynomials
