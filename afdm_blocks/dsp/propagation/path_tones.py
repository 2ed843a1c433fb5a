"""Paths, each a complex tone, summed into the gain of every whole delay at every sample.

A few paths are summed tone by tone. Many are first summed into the coefficients of a series that
they all share, so that the work for each sample does not grow with their number. For a Doppler
ν = centre + width·u with |u| ≤ 1, the Jacobi–Anger expansion gives

    exp(−j2π·width·u·m/N) = Σ ε_k·(−j)^k·T_k(u)·J_k(2π·width·m/N),  ε_0 = 1 and ε_k = 2,

where T_k is Chebyshev's polynomial and J_k Bessel's function. The series ends where its terms fall
below the rounding error. Which way a frame takes depends on its own paths alone.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.propagation.paths import distinct_rows, grid_taps, tap_spans

#: Samples of a tone that are made together.
_STRIDE = 16
#: The lengths of a series. The longest serves Dopplers of ±6 spacings in single precision.
_TERMS = np.arange(4, 65, 4)
#: A path's tone costs as much as so many terms of one tap's series.
_TONE_COST = 6


class Rays(NamedTuple):
    """Frames' delays and Dopplers, as `tap_gains` takes them. A ray is a distinct delay.

    Attributes:
        paths: The paths in the order of delay, in a row for each frame or one for all.
        rays: The ray of each of those.
        tap_starts: Ray r has the `tap_delays` and `tap_weights` from this [r] to this [r + 1].
        rates: The paths' Dopplers in cycles per sample, in a row for each frame or one for all.
        series: For each row of `rates`: its number of terms or 0, and its first row of `bessels`.
        centres: For each row of `rates`: the centre of its series, and 1/width.
        bessels: (rows, samples): ±ε_k·J_k, with the sign of (−j)^k for even k, and of j·(−j)^k
            for odd k. It has the precision to work in, and whole vectors of samples.
        start: The time of the first sample.
    """

    paths: Array
    rays: Array
    tap_starts: Array
    tap_delays: Array
    tap_weights: Array
    rates: Array
    series: Array
    centres: Array
    bessels: Array
    start: int


class TapGains(NamedTuple):
    """What `tap_gains` fills, and its scratch arrays. A row has real, then imaginary parts."""

    values: Array  # (taps, 2·samples)
    used: Array  # (taps,): whether a path lies there. If none does, the row holds anything.
    coefficients: Array  # (taps, 2·terms)
    ray: Array
    tones: Array  # (paths, 2·samples): they are kept for the next frame
    tone_rates: Array
    fine: Array  # For `tone`


def rays_of(delays: Array, dopplers: Array, n: int, dtype: Any, prefix: int = 0) -> Rays:
    """For the samples from −prefix to n − 1, in the real `dtype`. Rows are frames."""
    delays, rates = distinct_rows(np.atleast_2d(delays)), np.atleast_2d(dopplers) / n
    order, rays, *taps, most_terms = (
        _shared_taps(delays.tobytes()) if len(delays) == 1 else _taps(delays)
    )
    low, high = rates.min(axis=1), rates.max(axis=1)
    widths = _widths(max(n, prefix), np.dtype(dtype))
    level = np.minimum(np.searchsorted(widths, (high - low) / 2), len(widths) - 1)
    pays = ((high - low) / 2 <= widths[level]) & (_TERMS[level] <= most_terms)
    terms = _TERMS[level] * pays
    levels = np.unique(level[pays])
    starts = np.cumsum([0, *_TERMS[levels]])[np.searchsorted(levels, level)]
    series = np.stack([terms, starts], axis=1)
    centres = np.stack([(low + high) / 2, 1 / widths[level]], axis=1)
    bessels = _bessels(tuple(levels.tolist()), n, prefix, np.dtype(dtype))
    return Rays(order, rays, taps[0], taps[1], taps[2], rates, series, centres, bessels, -prefix)


def _taps(delays: Array) -> tuple[Array, ...]:
    """The first five of `Rays`, and for each row the most terms that cost less than tones."""
    order, distinct = np.argsort(delays, axis=1, kind="stable"), np.unique(delays)
    rays = np.searchsorted(distinct, np.take_along_axis(delays, order, axis=1))
    taps = grid_taps(distinct)
    starts = np.searchsorted(taps.paths, np.arange(len(distinct) + 1))
    spreading = (np.diff(starts)[rays] * (np.diff(rays, axis=1, prepend=-1) > 0)).sum(axis=1)
    first, last = tap_spans(delays)
    most_terms = (_TONE_COST * delays.shape[1] + spreading) / np.minimum(
        last - first + 1, spreading
    )
    return order, rays, starts, taps.delays, taps.weights, most_terms - 2


@lru_cache(maxsize=8)
def _shared_taps(delays: bytes) -> tuple[Array, ...]:
    return _taps(np.frombuffer(delays)[None])


@lru_cache(maxsize=8)
def _widths(longest: int, dtype: Any) -> Array:
    """The width in cycles per sample that each series serves, from |J_k(z)| ≤ (z/2)^k/k!."""
    error = float(np.finfo(dtype).eps) / 8
    halves = [(error * math.factorial(k)) ** (1 / k) for k in _TERMS.tolist()]
    return np.array(halves) / (np.pi * longest)


@lru_cache(maxsize=8)
def _bessels(levels: tuple[int, ...], n: int, prefix: int, dtype: Any) -> Array:
    times = np.arange(-(-(prefix + n) // _STRIDE) * _STRIDE) - prefix
    tables = [np.empty((0, len(times)))]
    for level in levels:
        # J_k(z) is the k-th Fourier coefficient of exp(j·z·sin φ).
        terms, width = int(_TERMS[level]), _widths(max(n, prefix), dtype)[level]
        sines = np.sin(np.pi / terms * np.arange(2 * terms))
        table = np.fft.fft(np.exp(2j * np.pi * width * np.outer(sines, times)), axis=0)[:terms].real
        table[0] /= 2
        tables.append(table * np.resize([1, 1, -1, -1], (terms, 1)) / terms)
    return np.ascontiguousarray(np.concatenate(tables), dtype)


def tap_room(rays: Rays, taps: int) -> TapGains:
    """The arrays for `tap_gains` to fill, for so many consecutive delays."""
    dtype, room, most = rays.bessels.dtype, 2 * rays.bessels.shape[1], 2 * int(_TERMS[-1])
    tones = 1 if rays.series[:, 0].all() else rays.rates.shape[1]
    return TapGains(
        np.empty((taps, room), dtype),
        np.empty(taps, bool),
        np.empty((taps, most), dtype),
        np.zeros(max(room, most), dtype),
        np.empty((tones, room), dtype),
        np.full(tones, np.nan),
        np.empty(2 * _STRIDE),
    )


def kernel_gains(gains: Array) -> Array:
    """Rows of gains as the one type of array that the kernels are compiled for."""
    return np.require(gains, np.complex128, "CW")


@kernel
def tone(first: float, rate: float, out: Array, fine: Array) -> None:
    """The row `out` becomes exp(−j2π·(first + rate·m)), worked out in double precision."""
    room = np.uint64(len(out) // 2)
    step = complex(np.cos(2 * np.pi * rate), -np.sin(2 * np.pi * rate))
    coarse, turn = complex(np.cos(2 * np.pi * first), -np.sin(2 * np.pi * first)), 1 + 0j
    for i in range(_STRIDE):
        fine[i], fine[_STRIDE + i] = turn.real, turn.imag
        turn *= step
    for start in range(0, len(out) // 2, _STRIDE):
        for i in range(_STRIDE):
            m, re, im = np.uint64(start + i), fine[i], fine[_STRIDE + i]
            out[m] = coarse.real * re - coarse.imag * im
            out[room + m] = coarse.real * im + coarse.imag * re
        coarse *= turn


@kernel
def tap_gains(rays: Rays, gains: Array, frame: int, first: int, out: TapGains) -> None:
    """Row s of `out.values` becomes the gain of delay first + s in that frame, sample by sample."""
    values, used, coefficients, ray, tones, tone_rates, fine = out
    row, own = min(frame, len(rays.paths) - 1), min(frame, len(rays.rates) - 1)
    paths, numbers, rates = rays.paths[row], rays.rays[row], rays.rates[own]
    terms, room, real = (
        np.uint64(rays.series[own, 0]),
        np.uint64(values.shape[1] // 2),
        ray.dtype.type,
    )
    centre, inverse_width = rays.centres[own, 0], rays.centres[own, 1]
    sums, size = (coefficients, terms + terms) if terms else (values, room + room)
    for s in range(len(used)):
        used[s] = False
    for p in range(len(paths)):
        gain, rate = gains[frame, paths[p]], rates[paths[p]]
        re, im = real(gain.real), real(gain.imag)
        if terms:
            u = (rate - centre) * inverse_width
            before, chebyshev = u, 1.0
            for k in range(terms):
                ray[k] += re * real(chebyshev)
                ray[terms + k] += im * real(chebyshev)
                before, chebyshev = chebyshev, 2 * u * chebyshev - before
        else:
            if rate != tone_rates[p]:
                tone(rate * rays.start, rate, tones[p], fine)
                tone_rates[p] = rate
            for m in range(room):
                cos, sin = tones[p, m], tones[p, room + m]
                ray[m] += re * cos - im * sin
                ray[room + m] += re * sin + im * cos
        if p + 1 < len(paths) and numbers[p] == numbers[p + 1]:
            continue
        for t in range(rays.tap_starts[numbers[p]], rays.tap_starts[numbers[p] + 1]):
            s, weight = np.uint64(rays.tap_delays[t] - first), real(rays.tap_weights[t])
            if not used[s]:
                used[s] = True
                for m in range(size):
                    sums[s, m] = 0
            for m in range(size):
                sums[s, m] += weight * ray[m]
        for m in range(size):
            ray[m] = 0
    if terms:
        tone(centre * rays.start, centre, tones[0], fine)
        tone_rates[0] = centre
        for s in range(len(used)):
            if used[s]:
                bessels = rays.bessels[rays.series[own, 1] :]
                _expand(coefficients[s], rays.series[own, 0], bessels, tones[0], values[s])


@kernel
def _expand(coefficients: Array, terms: int, bessels: Array, centre: Array, out: Array) -> None:
    """Sum one tap's series, and shift it by the tone of its `centre`."""
    room, c = np.uint64(len(out) // 2), coefficients
    for m in range(len(out)):
        out[m] = 0
    for k in range(0, terms, 4):  # Their sum stays in a register. Odd terms are multiplied by −j.
        j = terms + k
        re0, re1, re2, re3 = c[k], c[j + 1], c[k + 2], c[j + 3]
        im0, im1, im2, im3 = c[j], -c[k + 1], c[j + 2], -c[k + 3]
        for m in range(room):
            b0, b1, b2, b3 = bessels[k, m], bessels[k + 1, m], bessels[k + 2, m], bessels[k + 3, m]
            out[m] = out[m] + re0 * b0 + re1 * b1 + re2 * b2 + re3 * b3
            out[room + m] = out[room + m] + im0 * b0 + im1 * b1 + im2 * b2 + im3 * b3
    for m in range(room):
        re, im, cos, sin = out[m], out[room + m], centre[m], centre[room + m]
        out[m], out[room + m] = re * cos - im * sin, re * sin + im * cos
