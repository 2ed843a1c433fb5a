"""A time-varying channel applied to a stream of samples."""

from functools import lru_cache, reduce
from operator import iadd
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from afdm_blocks.checks import Array, rows, whole
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.propagation.path_tones import Rays, rays_of, tone, tone_length
from afdm_blocks.dsp.propagation.paths import Paths


def convolve(samples: ArrayLike, paths: Paths, prefix: int, history: ArrayLike = ()) -> Array:
    """Pass consecutive frames through `paths`, without noise.

    The frames are one stream, so a delay longer than the prefix reaches into the frame before.

    Args:
        samples: (frames, prefix + n). Complex64 stays complex64. For paths with antennas they are
            (frames, tx, prefix + n), the result is (frames, rx, prefix + n), and `history` has a
            row for each transmit antenna.
        paths: Causal paths. One row of gains is frame 0's, and its phase runs on from there.
        prefix: Samples of each frame before its time origin.
        history: The samples sent before these, latest last. Silence comes before them.

    >>> convolve([[1, 2, 3, 4]], Paths([1j], [1], [0]), prefix=0, history=[9]).imag
    array([[9., 1., 2., 3.]])
    """
    if paths.gains.ndim > 2:
        return _between_antennas(np.asarray(samples), paths, prefix, np.asarray(history))
    if np.ndim(samples) != 2:
        raise ValueError(f"samples must have a row a frame, got shape {np.shape(samples)}")
    count, length = np.shape(samples)
    frames = rows("samples", samples, length)
    n = length - whole("prefix", prefix, 0, length - 1)
    if paths.gains.ndim == 1:
        paths = paths.at_frames(np.arange(count), n, prefix)
    if len(paths.gains) != count:
        raise ValueError(f"there are {count} frames but {len(paths.gains)} rows of gains")
    if paths.per_frame:
        rays = rays_of(paths.delays, paths.dopplers, n, frames.real.dtype)
    else:
        rays = _rays(paths.delays.tobytes(), paths.dopplers.tobytes(), n, frames.real.dtype)
    if rays.tap_delays.min() < 0:
        raise ValueError("a fractional delay here needs future samples: use paths.causal()")
    part, reach = frames.real.dtype, int(rays.tap_delays.max())
    before = np.concatenate([np.zeros(reach), np.ravel(history)]).astype(frames.dtype)
    out = np.empty(frames.shape, frames.dtype)
    sent, earlier = np.ascontiguousarray(frames).view(part), before[len(before) - reach :]
    _convolve(rays, paths.gains.astype(frames.dtype), earlier, sent, prefix, out.view(part))
    return out


def _between_antennas(samples: Array, paths: Paths, prefix: int, history: Array) -> Array:
    rx, tx = paths.antennas
    if samples.ndim != 3 or samples.shape[1] != tx:
        raise ValueError(
            f"the channel has {tx} transmit antennas, so the samples must have the shape "
            f"(frames, {tx}, samples), not {samples.shape}"
        )
    history = history.reshape(tx, -1)
    sent = [np.ascontiguousarray(samples[:, t]) for t in range(tx)]
    received = [
        reduce(
            iadd, (convolve(sent[t], paths.of_pair(r, t), prefix, history[t]) for t in range(tx))
        )
        for r in range(rx)
    ]
    return np.stack(received, axis=1)


@lru_cache(maxsize=4)
def _rays(delays: bytes, dopplers: bytes, n: int, dtype: Any) -> Rays:
    return rays_of(np.frombuffer(delays)[None], np.frombuffer(dopplers)[None], n, dtype)


@kernel
def _convolve(
    rays: Rays, gains: Array, before: Array, sent: Array, prefix: int, out: Array
) -> None:
    """`sent` and `out` are complex arrays seen as real ones. `before` is as long as the echoes.

    Within, real and imaginary parts lie apart, in rows that are padded to whole vectors.
    """
    length, count, reach = out.shape[1] // 2, rays.paths.shape[1], len(before)
    room = tone_length(length)
    stream, work = np.zeros((2, reach + room), out.dtype), np.zeros((3, 2, room), out.dtype)
    fade, delayed, y = work[0], work[1], work[2]
    turns, rates = np.empty((count, 2, room), out.dtype), np.full(count, np.nan)
    fine = np.empty((2, tone_length(1)))
    for i in range(reach):
        stream[0, i], stream[1, i] = before[i].real, before[i].imag
    for f in range(len(out)):
        row = min(f, len(rays.paths) - 1)
        for i in range(length):
            at = np.uint64(reach + i)
            stream[0, at], stream[1, at] = sent[f, 2 * i], sent[f, 2 * i + 1]
        for p in range(count):
            ray, rate = rays.rays[row, p], rays.rates[row, p]
            if rate != rates[p]:
                tone(np.exp(2j * np.pi * rate * prefix), rate, turns[p], fine)
                rates[p] = rate
            gain = gains[f, rays.paths[row, p]]
            for i in range(room):
                cos, sin = turns[p, 0, i], turns[p, 1, i]
                fade[0, i] += gain.real * cos - gain.imag * sin
                fade[1, i] += gain.real * sin + gain.imag * cos
            if p + 1 < count and ray == rays.rays[row, p + 1]:
                continue
            first, stop = rays.tap_starts[ray], rays.tap_starts[ray + 1]
            weights, delays = rays.tap_weights, rays.tap_delays
            fours = stop - (stop - first) % 4
            for t in range(first, fours, 4):  # Their sum stays in a register.
                wa, wb, wc, wd = weights[t], weights[t + 1], weights[t + 2], weights[t + 3]
                a, b = np.uint64(reach - delays[t]), np.uint64(reach - delays[t + 1])
                c, d = np.uint64(reach - delays[t + 2]), np.uint64(reach - delays[t + 3])
                for k in range(2):
                    for m in range(np.uint64(room)):
                        total = delayed[k, m] + wa * stream[k, a + m] + wb * stream[k, b + m]
                        delayed[k, m] = total + wc * stream[k, c + m] + wd * stream[k, d + m]
            for t in range(fours, stop):
                weight, start = weights[t], np.uint64(reach - delays[t])
                for m in range(np.uint64(room)):
                    delayed[0, m] += weight * stream[0, start + m]
                    delayed[1, m] += weight * stream[1, start + m]
            for i in range(room):
                y[0, i] += fade[0, i] * delayed[0, i] - fade[1, i] * delayed[1, i]
                y[1, i] += fade[0, i] * delayed[1, i] + fade[1, i] * delayed[0, i]
                fade[0, i] = fade[1, i] = delayed[0, i] = delayed[1, i] = 0
        for i in range(length):
            out[f, 2 * i], out[f, 2 * i + 1] = y[0, i], y[1, i]
        y[:] = 0
        for i in range(reach):
            stream[0, i], stream[1, i] = stream[0, length + i], stream[1, length + i]
