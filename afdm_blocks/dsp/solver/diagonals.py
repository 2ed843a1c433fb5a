"""A channel matrix as a few cyclic diagonals, each a fixed pattern times the paths' gains."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import aligned_empty, kernel
from afdm_blocks.dsp.propagation.paths import (
    Paths,
    grid_taps,
    one_realization,
    rotations,
    tap_spans,
)
from afdm_blocks.dsp.solver.kernels import Pattern
from afdm_blocks.dsp.solver.lanes import WIDE
from afdm_blocks.dsp.solver.path_tones import (
    Rays,
    TapGains,
    kernel_gains,
    rays_of,
    tap_gains,
    tap_room,
    tone,
)
from afdm_blocks.dsp.waveform import AnyWaveform, chirp
from afdm_blocks.dsp.waveform.base import chirps_for
from afdm_blocks.dsp.waveform.daft import each_antenna, is_daft, shared_part

#: Limit on taps × subcarriers, which is 256 MB of patterns.
MAX_PATTERN = 2**24


class _Layout(NamedTuple):
    """The terms by diagonal, and the rest as in `Pattern`."""

    order: Array
    starts: Array
    shift: int
    delays: Array
    pair_starts: Array
    pairs: Array


@lru_cache(maxsize=64)
def _layout(n: int, offsets: bytes, rx: int = 1, tx: int = 1) -> _Layout:
    wrapped = np.frombuffer(offsets, np.int64) % n
    distinct = np.unique(wrapped)
    # The band is narrowest if it starts after the widest gap between diagonals.
    shift = int(distinct[np.argmax(np.diff(distinct, prepend=distinct[-1] - n))])
    moved = (wrapped - shift) % n
    order = np.argsort(moved, kind="stable")
    delays, starts = np.unique(moved[order], return_index=True)
    # Two entries meet in the Gram matrix if they lie in one row, at one receive antenna.
    early, late = (each[:, None] for each in np.triu_indices(len(delays)))
    stream, other, antenna = np.indices((tx, tx, rx)).reshape(3, 1, -1)
    lags, width = (delays[late] - delays[early]) * tx + stream - other, (delays[-1] + 1) * tx + 1
    keys = np.where(lags >= 0, stream * width + lags, tx * width).ravel()
    by_key = np.argsort(keys, kind="stable")
    entries = early * rx + antenna, late * rx + antenna - lags * len(delays) * rx
    pairs = np.stack([each.ravel() for each in entries], axis=1)[by_key]
    pair_starts = np.searchsorted(keys[by_key], np.arange(tx * width)).reshape(tx, width)
    return _Layout(order, np.append(starts, len(order)), shift, delays, pair_starts, pairs)


@dataclass(frozen=True, eq=False)
class Diagonals:
    """The matrix whose term t adds gains[paths[t]] · shapes[t, r] at (r, r − offsets[t] mod N).

    Frames of different channel realizations share no shapes. `of_frames` gives `shapes` a first
    axis for them. With `antennas` (rx, tx), each pair has those terms and gains of its own.
    """

    paths: Array
    offsets: Array
    shapes: Array
    antennas: tuple[int, int] = (1, 1)
    _patterns: dict[Any, Pattern] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of_frames(cls, entries: Array, first: int = 0, antennas: tuple[int, int] = (1, 1)) -> Self:
        """Frame f has its one gain times entries[f, s, r] at (r, r − first − s mod N).

        With antennas, `entries` has a row for each frame and pair, as `Paths.pairs_as_rows` has.
        """
        count, n = entries.shape[1:]
        entries = entries.reshape(-1, count * antennas[0] * antennas[1], n)
        return cls(np.zeros(count, np.int64), first + np.arange(count), entries, antennas)

    @property
    def n(self) -> int:
        return int(self.shapes.shape[-1])

    @cached_property
    def groups(self) -> list[Array]:
        """The terms of each distinct diagonal."""
        layout = _layout(self.n, self.offsets.tobytes())
        return np.split(layout.order, layout.starts[1:-1])

    def pattern(self, dtype: Any) -> Pattern:
        """This matrix as the kernels take it."""
        if dtype not in self._patterns:
            n = self.n
            order, starts, shift, *band = _layout(n, self.offsets.tobytes(), *self.antennas)
            if self.shapes.ndim == 3:
                shapes = np.empty((0, 0, WIDE), dtype)
                own = np.ascontiguousarray(self.shapes, dtype)
            else:
                columns = np.arange(n + -n % WIDE).reshape(-1, 1, WIDE)
                rows = (columns + self.offsets[order, None]) % n
                shapes = self.shapes.take(rows + n * order[:, None]).astype(dtype)
                own = np.empty((0, 0, n), dtype)
            antennas = None if self.antennas == (1, 1) else self.antennas
            terms = starts, self.paths[order], shapes, own
            self._patterns[dtype] = Pattern(*terms, shift, band[0], band[1], band[2], antennas)
        return self._patterns[dtype]

    def dense(self, gains: Array, frames: slice = slice(None)) -> Array:
        """The (n, n) matrix for one row of gains, or one for each row, which are those `frames`."""
        n = self.n
        shapes = self.shapes if self.shapes.ndim == 2 else self.shapes[frames].swapaxes(0, 1)
        matrix, row = np.zeros((*gains.shape[:-1], n, n), np.complex128), np.arange(n)
        for path, offset, shape in zip(self.paths, self.offsets, shapes, strict=True):
            matrix[..., row, (row - offset) % n] += gains[..., path, None] * shape
        return matrix

    def between_symbols(self, waveform: AnyWaveform, gains: Array) -> Array:
        """The (frames, n, n) matrices from sent symbols to demodulated ones, for rows of gains."""
        out = np.empty((len(gains), waveform.n, waveform.n), np.complex128)
        step, shared = max(1, 2**14 // waveform.n**2), shared_part(waveform)
        for start in range(0, len(gains), step):  # Small frames go together.
            some = slice(start, start + step)
            left = shared.checked_to_symbols(self.dense(gains[some], some).mT).mT
            np.conjugate(shared.checked_to_symbols(left.conj()), out=out[some])
        if is_daft(waveform) and isinstance(waveform.c2, np.ndarray):
            chirps = chirps_for(out[:, 0], waveform.c2)
            out *= chirps.conj()[:, :, None] * chirps[:, None]
        return out


def check_size(n: int, taps: int) -> None:
    """Refuse a channel whose patterns would not fit in memory."""
    if taps * n > MAX_PATTERN:
        raise ValueError(
            f"{taps} taps on {n} subcarriers is past the limit of {MAX_PATTERN} for their product: "
            "use fewer paths or subcarriers"
        )


def channel_diagonals(waveform: AnyWaveform, paths: Paths) -> Diagonals:
    """The channel in the waveform's cyclic domain, where each tap lies on its delay's diagonal."""
    delays, dopplers = one_realization(paths).delays.tobytes(), paths.dopplers.tobytes()
    chirped = waveform.n, waveform.c1, waveform.c1_index
    return _channel_diagonals(*chirped, delays, dopplers, paths.antennas)


@lru_cache(maxsize=2)
def _channel_diagonals(
    n: int, c1: float, k: float, delays: bytes, dopplers: bytes, antennas: tuple[int, int]
) -> Diagonals:
    taps = grid_taps(np.frombuffer(delays))
    check_size(n, len(taps.paths))
    # Taking the chirp off a delayed chirp leaves a tone: k·l more subcarriers of Doppler.
    shifts = np.frombuffer(dopplers)[taps.paths] + k * taps.delays % n
    factors = taps.weights * chirp(c1, taps.delays**2)
    shapes = factors[:, None] * rotations(shifts / n, 0, n)
    return Diagonals(taps.paths, taps.delays, shapes, antennas)


def channel_matrices(waveform: AnyWaveform, paths: Paths) -> Array:
    """The effective channel, (frames, rx·n, tx·n). `paths` has a row of gains per frame."""
    if paths.gains.ndim > 2:
        each = each_antenna(waveform, paths.antennas[0] * paths.antennas[1])
        return in_blocks(channel_matrices(each, paths.pairs_as_rows()), paths.antennas)
    if not (paths.per_frame or isinstance(waveform.c1, np.ndarray)):
        return channel_diagonals(waveform, paths).between_symbols(waveform, paths.gains)
    count, (firsts, lasts) = len(paths.gains), tap_spans(paths.delays)
    first, c1 = int(firsts.min()), np.full(count, waveform.c1)
    shape = (int(lasts.max()) - first + 1, waveform.n)
    given = paths.gains, paths.delays, paths.dopplers
    entries = channel_entries(*given, c1, np.full(count, first), shape, np.complex128)
    diagonals = Diagonals.of_frames(np.roll(entries, first, axis=2), first)
    return diagonals.between_symbols(waveform, np.ones((count, 1)))


def in_blocks(matrices: Array, antennas: tuple[int, int]) -> Array:
    """The matrices of each frame's pairs of antennas, as one (rx·n, tx·n) for each frame."""
    (rx, tx), n = antennas, matrices.shape[-1]
    return matrices.reshape(-1, rx, tx, n, n).swapaxes(2, 3).reshape(-1, rx * n, tx * n)


def channel_entries(
    gains: Array,
    delays: Array,
    dopplers: Array,
    c1: Array,
    first_taps: Array,
    shape: tuple[int, int],
    dtype: Any,
) -> Array:
    """What `channel_diagonals` describes, for `Diagonals.of_frames`: (frames, diagonals, n).

    The rows of frame f are moved up by `first_taps[f]`, so that its diagonals start at 0. Frames
    with equal spreads then share a pattern, whatever their delays.
    """
    out = np.empty((len(gains), *shape), dtype)
    rays = rays_of(delays, dopplers, shape[1], out.real.dtype)
    taps, parts = tap_room(rays, shape[0]), out.view(out.real.dtype)
    chirps = aligned_empty(taps.values.shape, taps.values.dtype), np.full((shape[0], 2), np.nan)
    _entries(rays, kernel_gains(gains), np.fmod(c1, 1), first_taps, taps, *chirps, parts)
    return out


@kernel
def moved_up(rows: Array, steps: Array) -> Array:
    """Each row rotated left by its own number of `steps`."""
    out, n = np.empty_like(rows), rows.shape[1]
    for f in range(len(rows)):
        step = steps[f] % n
        for r in range(n):
            out[f, r] = rows[f, np.uint64(r + step if r + step < n else r + step - n)]
    return out


@kernel
def _entries(
    rays: Rays,
    gains: Array,
    c1: Array,
    first_taps: Array,
    taps: TapGains,
    tones: Array,
    made_for: Array,
    out: Array,
) -> None:
    """The kernel of `channel_entries`. `out` is a complex array viewed as a real one.

    Each diagonal keeps its row of `tones` while the c1 and the delay in `made_for` hold.
    """
    n = out.shape[2] // 2
    for f in range(len(out)):
        tap_gains(rays, gains, f, first_taps[f], taps)
        moved = first_taps[f] % n
        for s in range(out.shape[1]):
            row, delay = out[f, s], first_taps[f] + s
            if not taps.used[s]:
                for i in range(2 * n):
                    row[i] = 0
                continue
            if made_for[s, 0] != c1[f] or made_for[s, 1] != delay:
                # Taking the chirp off a delayed chirp leaves a tone.
                tone(-(c1[f] * delay**2 % 1), 2 * c1[f] * delay % 1, tones[s], taps.fine)
                made_for[s, 0], made_for[s, 1] = c1[f], delay
            _product(taps.values[s], tones[s], moved, n, row)
            _product(taps.values[s], tones[s], 0, moved, row[2 * (n - moved) :])


@kernel
def _product(a: Array, b: Array, start: int, stop: int, out: Array) -> None:
    """a·b from `start` to `stop`. a and b are split complex, and `out` is interleaved."""
    for i in range(stop - start):
        m = np.uint64(start + i)
        out[2 * i] = a[0, m] * b[0, m] - a[1, m] * b[1, m]
        out[2 * i + 1] = a[0, m] * b[1, m] + a[1, m] * b[0, m]
