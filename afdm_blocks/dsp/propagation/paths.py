"""A doubly selective channel as a list of paths."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from afdm_blocks.checks import Array, finite, whole
from afdm_blocks.dsp.propagation.trigonometry import cos_sin

MAX_PATHS = 1024
MAX_DELAY = 256
MAX_DOPPLER = 4096.0
MAX_GAIN = 1e6
MAX_RX, MAX_TX = 8, 4

#: A fractional delay is a windowed sinc that reaches this many samples to each side.
SINC_REACH = 6

_ONE_REALIZATION = (
    "this takes the paths of one channel realization, but these have delays and Dopplers for each "
    "frame: choose one with paths.of_frames(row)"
)


class Taps(NamedTuple):
    """Paths on the sample grid: tap t is `weights[t]` times path `paths[t]`, at `delays[t]`."""

    paths: Array
    delays: Array
    weights: Array


def grid_taps(delays: Array) -> Taps:
    """One tap for each whole delay, and a Hann-windowed sinc of unit energy for each other."""
    if delays.ndim != 1:
        raise ValueError(_ONE_REALIZATION)
    is_whole = delays == np.floor(delays)
    if is_whole.all():
        return Taps(np.arange(len(delays)), delays.astype(np.int64), np.ones(len(delays)))
    grid = np.floor(delays)[:, None] + np.arange(1 - SINC_REACH, SINC_REACH + 1)
    distance = grid - delays[:, None]
    paths, places = np.nonzero(~is_whole[:, None] | (distance == 0))
    weights = np.sinc(distance) * np.cos(np.pi / 2 * distance / (SINC_REACH + 1)) ** 2
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return Taps(paths.copy(), grid[paths, places].astype(np.int64), weights[paths, places])


def distinct_rows(rows: Array) -> Array:
    """The first of the `rows` alone, if they are all equal, as most models' delays are."""
    if rows.ndim != 2:
        return rows
    is_view = not rows.strides[0]  # All rows are then one in memory.
    is_repeated = is_view or ((rows[-1:] == rows[:1]).all() and (rows == rows[:1]).all())
    return rows[:1] if is_repeated else rows


def tap_spans(delays: Array) -> tuple[Array, Array]:
    """The delays of the first and the last of the `grid_taps`, for each row of `delays`."""
    if (distinct := distinct_rows(delays)).shape != delays.shape:
        first, last = tap_spans(distinct)
        return first.repeat(len(delays)), last.repeat(len(delays))
    floors = np.floor(delays).astype(np.int64)
    is_fractional = delays != floors
    first = floors - (SINC_REACH - 1) * is_fractional
    return first.min(axis=-1), (floors + SINC_REACH * is_fractional).max(axis=-1)


def row_powers(gains: Array) -> Array:
    """The sum of |h|² over all that each row of `gains` holds."""
    parts = np.ascontiguousarray(gains).view(np.float64).reshape(len(gains), 2 * gains[:1].size)
    return np.asarray(np.einsum("fp,fp->f", parts, parts))


def rotations(rates: Array, start: int, stop: int) -> Array:
    """exp(−j2π·rate·m) for each rate and start ≤ m < stop, from two short tables."""
    angles = -2j * np.pi * rates[:, None, None]
    table = np.exp(angles * np.arange(start, stop, 16)[:, None]) * np.exp(angles * np.arange(16))
    return np.asarray(table.reshape(len(rates), -1)[:, : stop - start])


def phase_steps(dopplers: Array, n: int, prefix: int) -> Array:
    """Each Doppler's phase advance in one frame, in 2⁻⁶⁴ of a cycle, with ties rounded to even."""
    steps, is_left = np.empty(dopplers.shape, np.uint64), np.ones(dopplers.shape, bool)
    if dopplers.size > 64 and n + prefix < 2**30:
        steps, is_left = _divided_steps(dopplers, n, prefix)
    left, scale = [], (n + prefix) << 65
    for top, bottom in map(float.as_integer_ratio, dopplers[is_left].tolist()):
        step, rest = divmod(top * scale + bottom * n, 2 * bottom * n)
        left.append((step if rest else step & ~1) % 2**64)
    steps[is_left] = np.array(left, np.uint64)
    return steps


def _divided_steps(dopplers: Array, n: int, prefix: int) -> tuple[Array, Array]:
    """`phase_steps` by long division in digits of 32 bits, and a mask of the steps that it misses.

    Those are of Dopplers so small that they have more than 64 bits after the point.
    """
    digits, (steps, rest) = np.abs(dopplers), np.zeros((2, *dopplers.shape), np.uint64)
    for _ in range(3):
        digit = np.floor(digits)
        quotient, rest = np.divmod((rest << 32) + digit.astype(np.uint64) * (n + prefix), n)
        digits, steps = (digits - digit) * 2**32, (steps << 32) + quotient
    steps += 2 * rest + (steps & 1) > n
    return np.where(dopplers < 0, -steps, steps), digits > 0


def rotated(gains: Array, steps: Array, frames: Array) -> Array:
    """`gains` after each count of `frames`, rotated by their `phase_steps`."""
    turns = frames.reshape(-1, 1).astype(np.int64).view(np.uint64) * steps
    turns = turns[:, None, None] if gains.ndim > 2 else turns
    (cos, sin), rotation = cos_sin(2 * np.pi / 2**64 * turns), np.empty(turns.shape, complex)
    rotation.real, rotation.imag = cos, -sin
    return np.asarray(gains * rotation)


@dataclass(frozen=True, eq=False, init=False)
class Paths:
    """Paths that each add h·exp(−j2πνn/N)·x[n − l] to the received signal.

    n = 0 is the first sample after the frame's prefix. The last axis of each array is the path,
    and the first, if there are two, the frame. Frames of one channel realization share their
    delays and Dopplers. A batch that spans several realizations has a row of them for each frame.

    Attributes:
        gains: h, shape (paths,) or (frames, paths). With several antennas it is (rx, tx, paths) or
            (frames, rx, tx, paths), and all pairs of antennas share the delays and Dopplers.
        delays: l in samples, shape (paths,) or (frames, paths). They are in any order, and may
            repeat or be fractional. Equal rows are kept as broadcast views of one.
        dopplers: ν, the Doppler shifts normalized to the subcarrier spacing, shaped as `delays`.
            The sign is that of Mao et al., so a shift of f Hz is ν = −f/Δf.

    >>> Paths([1, 0.5j], [0, 2], [0.1, -0.2]).reach
    2
    """

    gains: Array
    delays: Array
    dopplers: Array

    def __init__(self, gains: ArrayLike, delays: ArrayLike, dopplers: ArrayLike) -> None:
        self._take(gains, delays, dopplers, copy=True)

    def _take(
        self, gains: ArrayLike, delays: ArrayLike, dopplers: ArrayLike, copy: bool | None
    ) -> None:
        h = np.array(gains, np.complex128, order="C", copy=copy).view()
        shift = np.array(dopplers, np.float64, order="C", copy=copy).view()
        lag = np.asarray(delays, np.float64)
        largest_part, distinct = _largest("gains", h), np.array(distinct_rows(lag), order="C")
        finite("delays", distinct)
        largest_shift = _largest("dopplers", shift)
        shapes = {h.shape[-1:], h.shape[: 1 - h.ndim % 2] + h.shape[-1:]}
        if not 1 <= h.ndim <= 4 or not {lag.shape, shift.shape} <= shapes:
            raise ValueError(
                "gains, delays and dopplers must have one value a path, "
                f"got shapes {h.shape}, {lag.shape} and {shift.shape}"
            )
        if not 1 <= h.shape[-1] <= MAX_PATHS:
            mend = "" if h.shape[-1] else ": for none, give one with a gain of 0"
            raise ValueError(f"a channel has 1 to {MAX_PATHS} paths, got {h.shape[-1]}{mend}")
        if h.ndim > 2 and not (1 <= h.shape[-3] <= MAX_RX and 1 <= h.shape[-2] <= MAX_TX):
            raise ValueError(
                f"gains of shape {h.shape} are read as (rx, tx, paths), with up to {MAX_RX} "
                f"receive and {MAX_TX} transmit antennas"
            )
        if distinct.min() < 0 or distinct.max() > MAX_DELAY:
            worst = distinct.min() if distinct.min() < 0 else distinct.max()
            raise ValueError(f"delays must be from 0 to {MAX_DELAY} samples, got {worst:g}")
        if largest_shift > MAX_DOPPLER:
            raise ValueError(f"dopplers must be within ±{MAX_DOPPLER:g} subcarrier spacings")
        if largest_part > MAX_GAIN / 2 and np.abs(h).max() > MAX_GAIN:
            raise ValueError(f"gains must be at most {MAX_GAIN:g} in magnitude")
        # Unit conversion leaves 2.9999999999 for 3, which must not become a sinc.
        nearest = np.rint(distinct)
        np.copyto(distinct, nearest, where=np.abs(distinct - nearest) < 1e-9)
        if shift.ndim < lag.ndim:
            shift = np.tile(shift, (len(lag), 1))
        is_shared = distinct.shape != shift.shape
        _fill(self, h, np.broadcast_to(distinct, shift.shape) if is_shared else distinct, shift)

    def __len__(self) -> int:
        return int(self.delays.shape[-1])

    @property
    def per_frame(self) -> bool:
        """Whether each frame has its own row of delays and Dopplers."""
        return self.delays.ndim == 2

    @property
    def has_rows(self) -> bool:
        """Whether the first axis of the gains is the frame."""
        return self.gains.ndim % 2 == 0

    @property
    def antennas(self) -> tuple[int, int]:
        """The number of receive antennas, and that of transmit antennas."""
        return (self.gains.shape[-3], self.gains.shape[-2]) if self.gains.ndim > 2 else (1, 1)

    def of_pair(self, rx: int, tx: int) -> Paths:
        """The paths from one transmit antenna to one receive antenna."""
        gains = self.gains[..., rx, tx, :] if self.gains.ndim > 2 else self.gains
        return _fill(object.__new__(Paths), gains, self.delays, self.dopplers)

    def pairs_as_rows(self) -> Paths:
        """Paths of one antenna at each end, with a row for each frame, rx and tx in that order."""
        if self.gains.ndim < 3:
            return self
        rx, tx = self.antennas
        rest = [self.delays, self.dopplers]
        rest = [each.repeat(rx * tx, axis=0) for each in rest] if self.per_frame else rest
        return _fill(object.__new__(Paths), self.gains.reshape(-1, len(self)), *rest)

    @property
    def reach(self) -> int:
        """The delay of the last tap, interpolator included: the prefix that these paths need."""
        return int(tap_spans(self.delays)[1].max())

    def causal(self) -> Paths:
        """These paths, all later by the fewest whole samples that put no tap before delay 0."""
        early = np.maximum(-tap_spans(self.delays)[0], 0)[..., None]
        return Paths(self.gains, self.delays + early, self.dopplers) if early.any() else self

    def of_frames(self, rows: int | slice | Array) -> Paths:
        """The paths of some frames, by their rows. One row gives arrays of shape (paths,)."""
        if not self.has_rows:
            return self
        rest = rows if self.per_frame else slice(None)
        return _fill(
            object.__new__(Paths), self.gains[rows], self.delays[rest], self.dopplers[rest]
        )

    def of_run(self, rows: slice) -> Paths:
        """The paths of consecutive frames of one realization, with its delays and Dopplers once."""
        first = self.of_frames(rows.start)
        return _fill(object.__new__(Paths), self.gains[rows], first.delays, first.dopplers)

    def at_frames(self, frames: ArrayLike, n: int, prefix: int) -> Paths:
        """These paths, taken as frame 0's, with a row of gains for each number in `frames`.

        Phase runs on through prefixes: frame f has the gains h·exp(−j2πν·f·(n + prefix)/n).
        It is counted in 64-bit fractions of a turn, so it does not drift in a long stream.
        """
        if self.has_rows:
            raise ValueError("at_frames needs the gains of one frame")
        n, prefix = whole("n", n, 1, 2**62), whole("prefix", prefix, 0, 2**62)
        numbers = np.asarray(frames).reshape(-1, 1)
        if numbers.dtype.kind == "f" and (finite("frames", numbers) % 1).any():
            raise ValueError("frames must be whole numbers")
        gains = rotated(self.gains, phase_steps(self.dopplers, n, prefix), numbers)
        return Paths(gains, self.delays, self.dopplers)


def without_copies(gains: ArrayLike, delays: ArrayLike, dopplers: ArrayLike) -> Paths:
    """`Paths` that may share the memory of these arrays, which must not change afterwards."""
    paths = object.__new__(Paths)
    paths._take(gains, delays, dopplers, copy=None)
    return paths


def _largest(name: str, values: Array) -> float:
    """The largest magnitude among the real and imaginary parts, which must be finite."""
    parts = values.reshape(-1).view(np.float64)
    return float(finite(name, np.array([parts.max(initial=0), -parts.min(initial=0)])).max())


def _fill(paths: Paths, gains: Array, delays: Array, dopplers: Array) -> Paths:
    """Without the constructor's checks, which cost as much as equalizing a frame."""
    for name, array in (("gains", gains), ("delays", delays), ("dopplers", dopplers)):
        array.flags.writeable = False
        object.__setattr__(paths, name, array)
    return paths


def one_realization(paths: Paths) -> Paths:
    """`paths`, if all frames share their delays and Dopplers."""
    if paths.per_frame:
        raise ValueError(_ONE_REALIZATION)
    return paths


def with_rows(paths: Paths) -> Paths:
    """`paths`, which have a row of gains per frame, with rows of delays and Dopplers too."""
    if paths.per_frame:
        return paths
    shape = (len(paths.gains), len(paths))
    return Paths(paths.gains, *(np.broadcast_to(v, shape) for v in (paths.delays, paths.dopplers)))


def between_antennas(pairs: Mapping[tuple[int, int], Paths], rx: int, tx: int) -> Paths:
    """The paths of those (rx, tx) pairs in one list. Each has a gain at its own pair alone.

    They must all have a row of gains for each frame.
    """
    per_frame, parts = any(paths.per_frame for paths in pairs.values()), []
    for (r, t), paths in pairs.items():
        gains = np.zeros((len(paths.gains), rx, tx, len(paths)), np.complex128)
        gains[:, r, t], own = paths.gains, with_rows(paths) if per_frame else paths
        parts.append((gains, own.delays, own.dopplers))
    return Paths(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
