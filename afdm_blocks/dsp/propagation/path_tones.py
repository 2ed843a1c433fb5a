"""The paths grouped by delay, each a complex tone: the form that the time-domain kernels take."""

from typing import Any, NamedTuple

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.propagation.paths import grid_taps

#: Samples of a tone that are made together.
_STRIDE = 16


class Rays(NamedTuple):
    """A ray is a distinct delay. Ray r has the taps from tap_starts[r] to tap_starts[r + 1].

    The first three have a row per frame, or one for all, with the paths in the order of delay.
    """

    paths: Array
    rays: Array
    rates: Array  # Each path's Doppler, in cycles per sample
    tap_starts: Array
    tap_delays: Array
    tap_weights: Array


def rays_of(delays: Array, dopplers: Array, n: int, dtype: Any) -> Rays:
    """For rows of delays and Dopplers, with weights of the real `dtype`."""
    paths = np.argsort(delays, axis=1, kind="stable")
    distinct = np.unique(delays[:1] if (delays == delays[0]).all() else delays)
    taps = grid_taps(distinct)
    return Rays(
        paths,
        np.searchsorted(distinct, np.take_along_axis(delays, paths, axis=1)),
        np.take_along_axis(dopplers, paths, axis=1) / n,
        np.searchsorted(taps.paths, np.arange(len(distinct) + 1)),
        taps.delays,
        taps.weights.astype(dtype),
    )


@kernel
def tone_length(length: int) -> int:
    """The room that `tone` needs for so many samples."""
    return -(-length // _STRIDE) * _STRIDE


@kernel
def tone(first: complex, rate: float, out: Array, fine: Array) -> None:
    """out[:, m] = both parts of first·exp(−j2π·rate·m), worked out in double precision.

    `fine` is (2, `tone_length(1)`) doubles to work in.
    """
    angle = -2 * np.pi * rate
    step, turn = complex(np.cos(angle), np.sin(angle)), 1 + 0j
    for i in range(_STRIDE):
        fine[0, i], fine[1, i] = turn.real, turn.imag
        turn *= step
    for start in range(0, out.shape[1], _STRIDE):
        for i in range(_STRIDE):
            m = np.uint64(start + i)
            re, im = fine[0, i], fine[1, i]
            out[0, m], out[1, m] = (
                first.real * re - first.imag * im,
                first.real * im + first.imag * re,
            )
        first *= turn
