"""A time-varying channel applied to a stream of samples."""

from functools import lru_cache, reduce
from operator import iadd
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from afdm_blocks.checks import Array, rows, whole
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.propagation.paths import Paths
from afdm_blocks.dsp.solver.lanes import turned
from afdm_blocks.dsp.solver.path_tones import (
    Rays,
    TapGains,
    kernel_gains,
    rays_of,
    tap_gains,
    tap_room,
)
from afdm_blocks.dsp.solver.split_complex import RUN, no_run, planes, read, write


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
        rays = rays_of(paths.delays, paths.dopplers, n, frames.real.dtype, prefix)
    else:
        rays = _rays(paths.delays.tobytes(), paths.dopplers.tobytes(), n, frames.real.dtype, prefix)
    if rays.tap_delays.min() < 0:
        raise ValueError("a fractional delay here needs future samples: use paths.causal()")
    part, reach = frames.real.dtype, int(rays.tap_delays.max())
    before, room = np.concatenate([np.zeros(reach), np.ravel(history)]), rays.bessels.shape[2]
    stream, earlier = planes(1, reach + room, part), before[len(before) - reach :]
    stream[0, :, :reach] = earlier.real, earlier.imag
    sent, out = np.ascontiguousarray(frames).view(part), np.empty(frames.shape, frames.dtype)
    taps, total = tap_room(rays, reach + 1), planes(1, room, part)
    _convolve(rays, kernel_gains(paths.gains), taps, sent, stream, total, out.view(part))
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
def _rays(delays: bytes, dopplers: bytes, n: int, dtype: Any, prefix: int) -> Rays:
    return rays_of(np.frombuffer(delays), np.frombuffer(dopplers), n, dtype, prefix)


@kernel
def _convolve(
    rays: Rays, gains: Array, taps: TapGains, sent: Array, stream: Array, total: Array, out: Array
) -> None:
    """`sent` and `out` are complex arrays seen as real ones.

    `stream` and `total` are planes of one row. `stream` starts with the samples that came before.
    """
    length, reach, values, used = out.shape[1] // 2, len(taps.used) - 1, taps.values, taps.used
    for f in range(len(out)):
        for i in range(length):
            at = np.uint64(reach + i)
            stream[0, 0, at], stream[0, 1, at] = sent[f, 2 * i], sent[f, 2 * i + 1]
        tap_gains(rays, gains, f, 0, taps)
        for j in range(0, length, RUN):
            run = no_run(values)
            for delay in range(reach + 1):
                if used[delay]:
                    run += turned(read(stream, 0, reach - delay + j), read(values, delay, j))
            write(total, 0, j, run)
        for i in range(length):
            out[f, 2 * i], out[f, 2 * i + 1] = total[0, 0, i], total[0, 1, i]
        for i in range(reach):
            stream[0, 0, i], stream[0, 1, i] = stream[0, 0, length + i], stream[0, 1, length + i]
