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
from afdm_blocks.dsp.jit import aligned_empty, inner, kernel
from afdm_blocks.dsp.propagation.paths import distinct_rows, grid_taps, tap_spans
from afdm_blocks.dsp.solver.lanes import plus_times, times, turned
from afdm_blocks.dsp.solver.split_complex import RUN, no_run, planes, read, write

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
        bessels: Planes whose real parts are ε_k·J_k times (−j)^k for even k, and j·(−j)^k for odd
            k. They have the precision to work in, and whole runs of samples.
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
    """What `tap_gains` fills, and its scratch arrays."""

    values: Array  # planes (taps, samples)
    used: Array  # (taps,): whether a path lies there. If none does, the row holds anything.
    coefficients: Array  # planes (taps + 1, terms): the last row is for one ray
    tones: Array  # planes (paths, samples): they are kept for the next frame
    tone_rates: Array
    fine: Array  # For `tone`
    edges: Array  # (paths + 1,): where each of the frame's rays starts among its paths
    moments: Array  # planes (terms + 2, RUN) in double precision, with a ray in each lane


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
    return order, rays, starts, taps.delays, taps.weights, most_terms - 4


@lru_cache(maxsize=8)
def _shared_taps(delays: bytes) -> tuple[Array, ...]:
    return _taps(np.frombuffer(delays)[None])


@lru_cache(maxsize=8)
def _widths(longest: int, dtype: Any) -> Array:
    """The width in cycles per sample that each series serves, from |J_k(z)| ≤ (z/2)^k/k!."""
    error = float(np.finfo(dtype).eps) / 8
    halves = [(error * math.factorial(k)) ** (1 / k) for k in _TERMS.tolist()]
    return np.array([half / (np.pi * longest) for half in halves])


@lru_cache(maxsize=8)
def _bessels(levels: tuple[int, ...], n: int, prefix: int, dtype: Any) -> Array:
    samples = np.arange(-(-(prefix + n) // RUN) * RUN) - prefix
    tables = [np.empty((0, len(samples)))]
    for level in levels:
        # J_k(z) is the k-th Fourier coefficient of exp(j·z·sin φ).
        terms, width = int(_TERMS[level]), _widths(max(n, prefix), dtype)[level]
        sines = np.sin(np.pi / terms * np.arange(2 * terms))
        waves = np.exp(2j * np.pi * width * np.outer(sines, samples))
        table = np.fft.fft(waves, axis=0)[:terms].real
        table[0] /= 2
        tables.append(table * np.resize([1, 1, -1, -1], (terms, 1)) / terms)
    bessels = planes(sum(map(len, tables)), len(samples), dtype)
    bessels[:, 0] = np.concatenate(tables)
    return bessels


def tap_room(rays: Rays, taps: int) -> TapGains:
    """The arrays for `tap_gains` to fill, for so many consecutive delays."""
    dtype, room = rays.bessels.dtype, rays.bessels.shape[2]
    tones = 1 if rays.series[:, 0].all() else rays.rates.shape[1]
    return TapGains(
        aligned_empty((taps, 2, room), dtype),
        np.empty(taps, bool),
        planes(taps + 1, _TERMS[-1], dtype),
        aligned_empty((tones, 2, room), dtype),
        np.full(tones, np.nan),
        np.empty((2, _STRIDE)),
        np.zeros(rays.rates.shape[1] + 1, np.int64),
        aligned_empty((_TERMS[-1] + 2, 2, RUN), np.float64),
    )


def kernel_gains(gains: Array) -> Array:
    """Rows of gains as the one type of array that the kernels are compiled for."""
    return np.require(gains, np.complex128, ["C", "W"])


@kernel
def tone(first: float, rate: float, out: Array, fine: Array) -> None:
    """out[:, m] = both parts of exp(−j2π·(first + rate·m)), worked out in double precision."""
    step = complex(np.cos(2 * np.pi * rate), -np.sin(2 * np.pi * rate))
    coarse, turn = complex(np.cos(2 * np.pi * first), -np.sin(2 * np.pi * first)), 1 + 0j
    for i in range(_STRIDE):
        fine[0, i], fine[1, i] = turn.real, turn.imag
        turn *= step
    for start in range(0, out.shape[1], _STRIDE):
        for i in range(_STRIDE):
            m, re, im = np.uint64(start + i), fine[0, i], fine[1, i]
            out[0, m] = coarse.real * re - coarse.imag * im
            out[1, m] = coarse.real * im + coarse.imag * re
        coarse *= turn


@inner
def tap_gains(rays: Rays, gains: Array, frame: int, first: int, out: TapGains) -> None:
    """Row s of `out.values` becomes the gain of delay first + s in that frame, sample by sample."""
    values, used, coefficients, tones, tone_rates, fine, edges, moments = out
    row, own = min(frame, len(rays.paths) - 1), min(frame, len(rays.rates) - 1)
    paths, numbers, rates, ray = rays.paths[row], rays.rays[row], rays.rates[own], len(used)
    terms, centre, count = rays.series[own, 0], rays.centres[own, 0], 0
    sums, size = (coefficients, terms) if terms else (values, values.shape[2])
    for s in range(len(used)):
        used[s] = False
    for p in range(1, len(paths) + 1):
        if p == len(paths) or numbers[p] != numbers[p - 1]:
            count += 1
            edges[count] = p
    for r in range(count):
        start, stop, lane = edges[r], edges[r + 1], np.uint64(r % RUN)
        if terms and not lane:
            some = edges[r : min(r + RUN, count) + 1]
            _moments(gains[frame], rates, paths, some, rays.centres[own], moments[: terms + 2])
        for half in range(terms // 2):  # The odd terms are times −j.
            even, odd, to = np.uint64(2 * half), np.uint64(2 * half + 1), coefficients[ray]
            to[0, even], to[1, even] = moments[even, 0, lane], moments[even, 1, lane]
            to[0, odd], to[1, odd] = moments[odd, 1, lane], -moments[odd, 0, lane]
        for p in range(start, start if terms else stop):
            rate = rates[paths[p]]
            if rate != tone_rates[p]:
                tone(rate * rays.start, rate, tones[p], fine)
                tone_rates[p] = rate
        taps = range(rays.tap_starts[numbers[start]], rays.tap_starts[numbers[start] + 1])
        for j in range(0, size, RUN):
            total = read(coefficients, ray, j) if terms else no_run(values)
            for p in range(start, start if terms else stop):
                total += turned(gains[frame, paths[p]], read(tones, p, j))
            for t in taps:
                s = rays.tap_delays[t] - first
                before = read(sums, s, j) if used[s] else no_run(values)
                write(sums, s, j, plus_times(before, total, rays.tap_weights[t]))
        for t in taps:
            used[rays.tap_delays[t] - first] = True
    if terms:
        tone(centre * rays.start, centre, tones[0], fine)
        tone_rates[0] = centre
        _expand(rays.bessels[rays.series[own, 1] :], terms, out)


@inner
def _moments(
    gains: Array, rates: Array, paths: Array, edges: Array, centre: Array, out: Array
) -> None:
    """out[k, :, r] = Σ gain·T_k(u) over the `paths` from edges[r] to edges[r + 1].

    The last two rows of `out` are scratch, for one path of each ray: its gain, and its u.
    """
    terms, most = len(out) - 2, 0
    for k in range(len(out)):
        write(out, k, 0, no_run(out))
    for r in range(len(edges) - 1):
        most = max(most, edges[r + 1] - edges[r])
    for member in range(most):
        write(out, terms, 0, no_run(out))
        for r in range(len(edges) - 1):
            if edges[r] + member < edges[r + 1]:
                path = np.uint64(paths[np.uint64(edges[r] + member)])
                out[terms, 0, r], out[terms, 1, r] = gains[path].real, gains[path].imag
                out[terms + 1, 0, r] = (rates[path] - centre[0]) * centre[1]
        term, u = read(out, terms, 0), read(out, terms + 1, 0)
        before, twice = times(term, u), u + u
        for k in range(terms):  # T_(k+1) = 2u·T_k − T_(k−1), from T_(−1) = u.
            write(out, k, 0, read(out, k, 0) + term)
            before, term = term, plus_times(0 - before, term, twice)


@inner
def _expand(bessels: Array, terms: int, out: TapGains) -> None:
    """Sum each tap's series, and shift it by the tone of the centre."""
    values, used, coefficients, tones = out[:4]
    for j in range(0, values.shape[2], RUN):
        for s in range(len(used)):
            if used[s]:
                total = no_run(values)
                for k in range(np.uint64(terms)):
                    coefficient = complex(coefficients[s, 0, k], coefficients[s, 1, k])
                    total = plus_times(total, coefficient, read(bessels, k, j))
                write(values, s, j, total * read(tones, 0, j))
