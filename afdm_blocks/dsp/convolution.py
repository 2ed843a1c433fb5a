"""A time-varying channel applied to a stream of samples."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from afdm_blocks.checks import Array, rows, whole
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.paths import Paths, grid_taps, rotations


class _Rays(NamedTuple):
    """The paths grouped by delay. Ray r owns paths[path_starts[r]:path_starts[r + 1]]."""

    path_starts: Array
    paths: Array
    turns: Array  # (paths, 2, samples a frame): each Doppler's real and imaginary part
    tap_starts: Array
    tap_delays: Array
    tap_weights: Array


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
    part = frames.real.dtype
    rays = _rays(paths.delays.tobytes(), paths.dopplers.tobytes(), n, prefix, part)
    reach = int(rays.tap_delays.max())
    before = np.concatenate([np.zeros(reach), np.ravel(history)]).astype(frames.dtype)
    stream = np.concatenate([before[len(before) - reach :], frames.reshape(-1)])
    out = np.empty((count, length), frames.dtype)
    _convolve(rays, paths.gains.astype(frames.dtype), stream.view(part), reach, out.view(part))
    return out


@lru_cache(maxsize=4)
def _rays(delays: bytes, dopplers: bytes, n: int, prefix: int, dtype: Any) -> _Rays:
    distinct, ray = np.unique(np.frombuffer(delays), return_inverse=True)
    taps = grid_taps(distinct)
    if taps.delays.min() < 0:
        raise ValueError("a fractional delay here needs future samples: use paths.causal()")
    order = np.argsort(ray, kind="stable")
    turns = rotations(np.frombuffer(dopplers)[order] / n, -prefix, n)
    edges = np.arange(len(distinct) + 1)
    return _Rays(
        np.searchsorted(ray[order], edges),
        order,
        np.stack([turns.real, turns.imag], axis=1).astype(dtype),
        np.searchsorted(taps.paths, edges),
        taps.delays,
        taps.weights.astype(dtype),
    )


@kernel
def _convolve(rays: _Rays, gains: Array, stream: Array, reach: int, out: Array) -> None:
    """`stream` and `out` are complex arrays seen as real ones."""
    length = out.shape[1] // 2
    fade_re, fade_im = np.empty(length, out.dtype), np.empty(length, out.dtype)
    delayed = np.empty(2 * length, out.dtype)
    for f in range(len(out)):
        y = out[f]
        y[:] = 0
        for r in range(len(rays.path_starts) - 1):
            fade_re[:] = 0
            fade_im[:] = 0
            for p in range(rays.path_starts[r], rays.path_starts[r + 1]):
                gain, cos, sin = gains[f, rays.paths[p]], rays.turns[p, 0], rays.turns[p, 1]
                for i in range(length):
                    fade_re[i] += gain.real * cos[i] - gain.imag * sin[i]
                    fade_im[i] += gain.real * sin[i] + gain.imag * cos[i]
            delayed[:] = 0
            for t in range(rays.tap_starts[r], rays.tap_starts[r + 1]):
                weight = rays.tap_weights[t]
                x = stream[2 * (reach + f * length - rays.tap_delays[t]) :]
                for i in range(2 * length):
                    delayed[i] += weight * x[i]
            for i in range(length):
                re, im = delayed[2 * i], delayed[2 * i + 1]
                y[2 * i] += fade_re[i] * re - fade_im[i] * im
                y[2 * i + 1] += fade_re[i] * im + fade_im[i] * re
