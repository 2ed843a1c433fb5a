"""A doubly selective channel as a list of paths."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from afdm_blocks.checks import Array, finite, whole

MAX_PATHS = 1024
MAX_DELAY = 256
MAX_DOPPLER = 4096.0
MAX_GAIN = 1e6

#: A fractional delay is a windowed sinc that reaches this many samples to each side.
SINC_REACH = 6


class Taps(NamedTuple):
    """Paths on the sample grid: tap t is `weights[t]` times path `paths[t]`, at `delays[t]`."""

    paths: Array
    delays: Array
    weights: Array


def grid_taps(delays: Array) -> Taps:
    """One tap for each whole delay, and a Hann-windowed sinc of unit energy for each other."""
    is_whole = delays == np.floor(delays)
    if is_whole.all():
        return Taps(np.arange(len(delays)), delays.astype(np.int64), np.ones(len(delays)))
    grid = np.floor(delays)[:, None] + np.arange(1 - SINC_REACH, SINC_REACH + 1)
    distance = grid - delays[:, None]
    paths, places = np.nonzero(~is_whole[:, None] | (distance == 0))
    weights = np.sinc(distance) * np.cos(np.pi / 2 * distance / (SINC_REACH + 1)) ** 2
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return Taps(paths.copy(), grid[paths, places].astype(np.int64), weights[paths, places])


def rotations(rates: Array, start: int, stop: int) -> Array:
    """exp(−j2π·rate·m) for each rate and start ≤ m < stop, from two short tables."""
    angles = -2j * np.pi * rates[:, None, None]
    table = np.exp(angles * np.arange(start, stop, 16)[:, None]) * np.exp(angles * np.arange(16))
    return np.asarray(table.reshape(len(rates), -1)[:, : stop - start])


def phase_steps(dopplers: Array, n: int, prefix: int) -> Array:
    """What each Doppler turns by in a frame, in 2⁻⁶⁴ of a turn, with ties rounded to even."""
    steps, scale = [], (n + prefix) << 65
    for top, bottom in map(float.as_integer_ratio, dopplers.tolist()):
        step, rest = divmod(top * scale + bottom * n, 2 * bottom * n)
        steps.append((step if rest else step & ~1) % 2**64)
    return np.array(steps, np.uint64)


def turned(gains: Array, steps: Array, frames: Array) -> Array:
    """`gains` after each count of `frames`, with their `phase_steps`."""
    turns = frames.reshape(-1, 1).astype(np.int64).view(np.uint64) * steps
    return np.asarray(gains * np.exp(-2j * np.pi / 2**64 * turns))


@dataclass(frozen=True, eq=False, init=False)
class Paths:
    """Paths that each add h·exp(−j2πνn/N)·x[n − l] to the received signal.

    n = 0 is the first sample after the frame's prefix.

    Attributes:
        gains: h, shape (paths,), or (frames, paths) for a row a frame.
        delays: l in samples, shape (paths,). Any order; they may repeat or be fractional.
        dopplers: ν in subcarrier spacings, shape (paths,). The sign is the paper's, so a shift
            of f Hz is ν = −f/Δf.

    >>> Paths([1, 0.5j], [0, 2], [0.1, -0.2]).reach
    2
    """

    gains: Array
    delays: Array
    dopplers: Array

    def __init__(self, gains: ArrayLike, delays: ArrayLike, dopplers: ArrayLike) -> None:
        h = finite("gains", np.array(gains, np.complex128, order="C"))
        lag = finite("delays", np.array(delays, np.float64))
        shift = finite("dopplers", np.array(dopplers, np.float64))
        if h.ndim not in (1, 2) or not h.shape[-1:] == lag.shape == shift.shape:
            raise ValueError(
                "gains, delays and dopplers must have one value a path, "
                f"got shapes {h.shape}, {lag.shape} and {shift.shape}"
            )
        if not 1 <= len(lag) <= MAX_PATHS:
            raise ValueError(f"a channel has 1 to {MAX_PATHS} paths, got {len(lag)}")
        if lag.min() < 0 or lag.max() > MAX_DELAY:
            worst = lag.min() if lag.min() < 0 else lag.max()
            raise ValueError(f"delays must be from 0 to {MAX_DELAY} samples, got {worst:g}")
        if np.abs(shift).max() > MAX_DOPPLER:
            raise ValueError(f"dopplers must be within ±{MAX_DOPPLER:g} subcarrier spacings")
        if np.abs(h).max(initial=0) > MAX_GAIN:
            raise ValueError(f"gains must be at most {MAX_GAIN:g} in magnitude")
        # Unit conversion leaves 2.9999999999 for 3, which must not become a sinc.
        lag = np.where(np.abs(lag - np.rint(lag)) < 1e-9, np.rint(lag), lag)
        for name, array in (("gains", h), ("delays", lag), ("dopplers", shift)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def __len__(self) -> int:
        return len(self.delays)

    @property
    def reach(self) -> int:
        """The delay of the last tap, interpolator included: the prefix that these paths need."""
        return int(grid_taps(self.delays).delays.max())

    def causal(self) -> Paths:
        """These paths, all later by the fewest whole samples that put no tap before delay 0."""
        early = -int(grid_taps(self.delays).delays.min())
        return Paths(self.gains, self.delays + early, self.dopplers) if early > 0 else self

    def at_frames(self, frames: ArrayLike, n: int, prefix: int) -> Paths:
        """These paths, taken as frame 0's, with a row of gains for each number in `frames`.

        Phase runs on through prefixes: frame f has the gains h·exp(−j2πν·f·(n + prefix)/n).
        It is counted in 64-bit fractions of a turn, so it does not drift in a long stream.
        """
        if self.gains.ndim != 1:
            raise ValueError("at_frames needs the gains of one frame")
        n, prefix = whole("n", n, 1, 2**62), whole("prefix", prefix, 0, 2**62)
        numbers = np.asarray(frames).reshape(-1, 1)
        if numbers.dtype.kind == "f" and (finite("frames", numbers) % 1).any():
            raise ValueError("frames must be whole numbers")
        gains = turned(self.gains, phase_steps(self.dopplers, n, prefix), numbers)
        return Paths(gains, self.delays, self.dopplers)
