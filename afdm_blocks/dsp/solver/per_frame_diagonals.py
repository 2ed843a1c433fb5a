"""The channel matrices of frames that each have their own paths and their own c1."""

from typing import Any

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.propagation.paths import Paths, tap_spans, with_rows
from afdm_blocks.dsp.propagation.rays import Rays, rays_of, tone, tone_length
from afdm_blocks.dsp.solver.diagonals import Diagonals, channel_diagonals
from afdm_blocks.dsp.waveform import AnyWaveform


def channel_matrices(waveform: AnyWaveform, paths: Paths) -> Array:
    """The effective channel of each frame, (frames, n, n). `paths` has a row of gains per frame."""
    if not (paths.per_frame or isinstance(waveform.c1, np.ndarray)):
        return channel_diagonals(waveform, paths).between_symbols(waveform, paths.gains)
    paths, n, count = with_rows(paths), waveform.n, len(paths.gains)
    firsts, lasts = tap_spans(paths.delays)
    first, rays = int(firsts.min()), rays_of(paths.delays, paths.dopplers, n, np.float64)
    c1, shape = np.full(count, waveform.c1), (int(lasts.max()) - first + 1, n)
    entries = channel_entries(rays, paths.gains, c1, np.full(count, first), shape, np.complex128)
    diagonals = Diagonals.of_frames(np.roll(entries, first, axis=2), first)
    return diagonals.between_symbols(waveform, np.ones((count, 1)))


def channel_entries(
    rays: Rays, gains: Array, c1: Array, first_taps: Array, shape: tuple[int, int], dtype: Any
) -> Array:
    """What `channel_diagonals` describes, for `Diagonals.of_frames`: (frames, diagonals, n).

    The rows of frame f are moved up by `first_taps[f]`, so that its diagonals start at 0. Frames
    with equal spreads then share a pattern, whatever their delays.
    """
    out = np.empty((len(gains), *shape), dtype)
    _entries(rays, gains, np.fmod(c1, 1), first_taps, out.view(out.real.dtype))
    return out


@kernel
def moved_up(rows: Array, steps: Array) -> Array:
    """Each row, cyclically, by its own number of places."""
    out, n = np.empty_like(rows), rows.shape[1]
    for f in range(len(rows)):
        step = steps[f] % n
        for r in range(n):
            out[f, r] = rows[f, np.uint64(r + step if r + step < n else r + step - n)]
    return out


@kernel
def _entries(rays: Rays, gains: Array, c1: Array, first_taps: Array, out: Array) -> None:
    """`out` is a complex array seen as a real one."""
    diagonals, n = out.shape[1], out.shape[2] // 2
    room = tone_length(n)
    fine, fade = np.empty((2, tone_length(1))), np.empty((2, room), out.dtype)
    sums, used = np.empty((diagonals, 2, room), out.dtype), np.empty(diagonals, np.bool_)
    for f in range(len(out)):
        used[:] = False
        for p in range(rays.paths.shape[1]):
            tone(gains[f, rays.paths[f, p]], rays.rates[f, p], fade, fine)
            ray, values = rays.rays[f, p], fade.reshape(-1)
            for t in range(rays.tap_starts[ray], rays.tap_starts[ray + 1]):
                s, weight = rays.tap_delays[t] - first_taps[f], rays.tap_weights[t]
                total = sums[s].reshape(-1)
                if not used[s]:
                    total[:] = 0
                    used[s] = True
                for i in range(2 * room):
                    total[i] += weight * values[i]
        moved = first_taps[f] % n
        for s in range(diagonals):
            row = out[f, s]
            if not used[s]:
                row[:] = 0
                continue
            # Taking the chirp off a delayed chirp leaves a tone.
            delay = first_taps[f] + s
            tone(np.exp(2j * np.pi * (c1[f] * delay**2 % 1)), 2 * c1[f] * delay % 1, fade, fine)
            _product(sums[s], fade, moved, n, row)
            _product(sums[s], fade, 0, moved, row[2 * (n - moved) :])


@kernel
def _product(a: Array, b: Array, start: int, stop: int, out: Array) -> None:
    """a·b from `start` to `stop`. Their parts are apart, and those of `out` take turns."""
    a_re, a_im, b_re, b_im = a[0, start:], a[1, start:], b[0, start:], b[1, start:]
    for i in range(stop - start):
        out[2 * i] = a_re[i] * b_re[i] - a_im[i] * b_im[i]
        out[2 * i + 1] = a_re[i] * b_im[i] + a_im[i] * b_re[i]
