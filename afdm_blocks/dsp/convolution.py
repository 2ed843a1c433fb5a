"""A time-varying channel applied to a stream of samples."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from afdm_blocks.checks import Array, rows, whole
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.paths import Paths
from afdm_blocks.dsp.rays import Rays, rays_of, tone, tone_length


def convolve(samples: ArrayLike, paths: Paths, prefix: int, history: ArrayLike = ()) -> Array:
    """Pass consecutive frames through `paths`, without noise.

    The frames are one stream, so a delay longer than the prefix reaches into the frame before.

    Args:
        samples: (frames, prefix + n). Complex64 stays complex64.
        paths: Causal paths. One row of gains is frame 0's, and its phase runs on from there.
        prefix: Samples of each frame before its time origin.
        history: The samples sent before these, latest last. Silence comes before them.

    >>> convolve([[1, 2, 3, 4]], Paths([1j], [1], [0]), prefix=0, history=[9]).imag
    array([[9., 1., 2., 3.]])
    """
    if np.ndim(samples) != 2:
        raise ValueError(f"samples must have a row a frame, got shape {np.shape(samples)}")
    count, length = np.shape(samples)
    frames = rows("samples", samples, length)
    n = length - whole("prefix", prefix, 0, length - 1)
    if paths.gains.ndim == 1:
        paths = paths.at_frames(np.arange(count), n, prefix)
    if len(paths.gains) != count:
        raise ValueError(f"there are {count} frames but {len(paths.gains)} rows of gains")
    rays = _rays(paths.delays.tobytes(), paths.dopplers.tobytes(), n, frames.real.dtype)
    return convolve_rays(frames, rays, paths.gains, prefix, history)


def convolve_rays(
    frames: Array, rays: Rays, gains: Array, prefix: int, history: ArrayLike
) -> Array:
    """`convolve`, where each frame may have rays of its own."""
    if rays.tap_delays.min() < 0:
        raise ValueError("a fractional delay here needs future samples: use paths.causal()")
    part, reach = frames.real.dtype, int(rays.tap_delays.max())
    before = np.concatenate([np.zeros(reach), np.ravel(history)]).astype(frames.dtype)
    stream = np.concatenate([before[len(before) - reach :], frames.reshape(-1)])
    out = np.empty(frames.shape, frames.dtype)
    _convolve(rays, gains.astype(frames.dtype), stream.view(part), reach, prefix, out.view(part))
    return out


@lru_cache(maxsize=4)
def _rays(delays: bytes, dopplers: bytes, n: int, dtype: Any) -> Rays:
    return rays_of(np.frombuffer(delays)[None], np.frombuffer(dopplers)[None], n, dtype)


@kernel
def _convolve(rays: Rays, gains: Array, stream: Array, reach: int, prefix: int, out: Array) -> None:
    """`stream` and `out` are complex arrays seen as real ones."""
    length, count = out.shape[1] // 2, rays.paths.shape[1]
    fade_re, fade_im = np.empty(length, out.dtype), np.empty(length, out.dtype)
    delayed = np.empty(2 * length, out.dtype)
    turns, rates = np.empty((count, 2, tone_length(length)), out.dtype), np.full(count, np.nan)
    fine = np.empty((2, tone_length(1)))
    for f in range(len(out)):
        y, row = out[f], min(f, len(rays.paths) - 1)
        y[:] = 0
        for p in range(count):
            ray, rate = rays.rays[row, p], rays.rates[row, p]
            if rate != rates[p]:
                tone(np.exp(2j * np.pi * rate * prefix), rate, turns[p], fine)
                rates[p] = rate
            if p == 0 or ray != rays.rays[row, p - 1]:
                fade_re[:] = 0
                fade_im[:] = 0
            gain, cos, sin = gains[f, rays.paths[row, p]], turns[p, 0], turns[p, 1]
            for i in range(length):
                fade_re[i] += gain.real * cos[i] - gain.imag * sin[i]
                fade_im[i] += gain.real * sin[i] + gain.imag * cos[i]
            if p + 1 < count and ray == rays.rays[row, p + 1]:
                continue
            delayed[:] = 0
            for t in range(rays.tap_starts[ray], rays.tap_starts[ray + 1]):
                weight = rays.tap_weights[t]
                x = stream[2 * (reach + f * length - rays.tap_delays[t]) :]
                for i in range(2 * length):
                    delayed[i] += weight * x[i]
            for i in range(length):
                re, im = delayed[2 * i], delayed[2 * i + 1]
                y[2 * i] += fade_re[i] * re - fade_im[i] * im
                y[2 * i + 1] += fade_re[i] * im + fade_im[i] * re
