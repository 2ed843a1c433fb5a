"""The banded equalizers and the one-tap on frames of several draws, side by side."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, TypeAlias, TypeGuard

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.banded import Banded, Problem
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, Estimate
from afdm_blocks.dsp.equalizers.lc_bmmse import LcBmmse
from afdm_blocks.dsp.equalizers.one_tap import OneTap
from afdm_blocks.dsp.equalizers.pruning import WholeBand, Widths, prune
from afdm_blocks.dsp.equalizers.unbiasing import draw_probe_counts
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.mapping.constellation import Constellation
from afdm_blocks.dsp.mapping.qam import Qam
from afdm_blocks.dsp.propagation.mixed_paths import MixedPaths
from afdm_blocks.dsp.propagation.rays import Rays, rays_of
from afdm_blocks.dsp.solver.diagonals import Diagonals
from afdm_blocks.dsp.solver.fourier import to_samples
from afdm_blocks.dsp.solver.lanes import LANES
from afdm_blocks.dsp.solver.per_frame_diagonals import channel_entries, moved_up
from afdm_blocks.dsp.solver.system import SINGLE_RANGE, System
from afdm_blocks.dsp.waveform import AnyWaveform, Waveform
from afdm_blocks.dsp.waveform.base import c1_index
from afdm_blocks.parts.origin import is_built_in

#: The equalizers that take entries frame by frame, unless a subclass is called in another way.
Mixing: TypeAlias = Banded | OneTap
_CALLS = (Banded.__call__, OneTap.__call__)

#: Matrix entries that are made at once, unless one set of lanes needs more; and the most a frame.
_ENTRIES, _MOST_A_FRAME = 2**19, 2**18


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedState:
    """As `ChannelState`, for frames of several draws.

    Attributes:
        waveform: What all frames share of theirs.
        c1: Each frame's. It can differ from the waveform's only for a `Waveform`.
        draws: A label for each frame, which changes where the draw or the tuning does.
        widths: One pruning for all, or an array with a row of widths a frame.
    """

    waveform: AnyWaveform
    c1: Array
    paths: MixedPaths
    draws: Array
    noise_var: float
    constellation: Constellation
    widths: Widths | None = None
    first: int = 0

    @cached_property
    def rays(self) -> Rays:
        return rays_of(self.paths.delays, self.paths.dopplers, self.waveform.n, np.float64)

    @cached_property
    def spans(self) -> tuple[Array, Array]:
        return self.rays.spans

    @cached_property
    def powers(self) -> Array:
        return np.asarray((np.abs(self.paths.gains) ** 2).sum(axis=1))


def mixes(equalizer: AnyEqualizer, state: MixedState) -> TypeGuard[Mixing]:
    """Whether `equalize_mixed` takes these. A user's subclass is promised the state of one draw."""
    n, reach = state.waveform.n, max(state.waveform.prefix, int(state.spans[1].max()))
    is_ours = is_built_in(equalizer) and type(equalizer).__call__ in _CALLS
    has_widths = state.widths is not None or not equalizer.prunes
    return is_ours and has_widths and reach < n and reach * n <= _MOST_A_FRAME


def equalize_mixed(
    equalizer: Mixing, y: Array, state: MixedState
) -> Iterator[tuple[Array, Estimate]]:
    """Some rows of `y` at a time, with their estimate.

    Frames go together if the solver would treat each of them alike when alone. So a frame's result
    does not depend on the others.
    """
    for rows, system, counts in mixed_systems(equalizer, state, y.dtype):
        if isinstance(equalizer, OneTap):
            yield rows, equalizer._of_entries(y[rows], state.waveform, system, state.spans[0][rows])
        else:
            problem = mixed_problem(y, state, rows, system, counts)
            yield rows, equalizer._solve(problem, state.constellation)


def mixed_systems(
    equalizer: Mixing, state: MixedState, wanted: Any
) -> Iterator[tuple[Array, System, tuple[int, int]]]:
    """Rows that go together, with their system and their counts of probes."""
    n = state.waveform.n
    regularizer = state.noise_var if equalizer._detector == "mmse" else 0.0
    for (diagonals, is_single, *counts), alike in _alike(state, regularizer).items():
        dtype = wanted if is_single else np.dtype(np.complex128)
        step = LANES * max(1, _ENTRIES // (LANES * diagonals * n))
        for start in range(0, len(alike), step):
            rows = np.array(alike[start : start + step])
            system = _system(equalizer, state, rows, diagonals, regularizer, dtype)
            yield rows, system, (counts[0], counts[1])


def mixed_problem(
    y: Array, state: MixedState, rows: Array, system: System, counts: tuple[int, int]
) -> Problem:
    """What is to be solved for one item of `mixed_systems`."""
    waveform = state.waveform
    cyclic = to_samples(waveform, y[rows].astype(system.dtype, copy=False))
    moved = moved_up(cyclic, state.spans[0][rows])
    return Problem(system, moved, waveform, counts, state.first % waveform.n + rows)


@cache
def load_mixed_kernels(double: bool) -> None:
    """Take a frame through them, in single precision and perhaps in double."""
    zero = np.zeros((1, 1))
    state = MixedState(
        waveform=Waveform(8, 0, 0, 0),
        c1=zero[0],
        paths=MixedPaths(zero + 1j, zero, zero),
        draws=zero[0],
        noise_var=0.1,
        constellation=Qam(),
        widths=[0],
    )
    for dtype in (np.complex64, np.complex128) if double else (np.complex64,):
        list(equalize_mixed(LcBmmse(), np.ones((1, 8), dtype), state))


def _alike(state: MixedState, regularizer: float) -> dict[tuple[int, ...], list[int]]:
    """The rows by their count of diagonals, whether single precision serves, and their probes."""
    waveform, paths, (first, last) = state.waveform, state.paths, state.spans
    starts = np.flatnonzero(np.diff(state.draws, prepend=-1))
    low, high = np.multiply.outer(SINGLE_RANGE, state.powers[starts])
    indices = {c1: c1_index(c1, waveform.n) for c1 in set(state.c1[starts].tolist())}
    groups: dict[tuple[int, ...], list[int]] = {}
    for start, stop, diagonals, is_single, c1, doppler_spread in zip(
        starts.tolist(),
        [*starts[1:].tolist(), len(first)],
        (last - first + 1)[starts].tolist(),
        ((low <= regularizer) & (regularizer <= high)).tolist(),
        state.c1[starts].tolist(),
        np.ptp(paths.dopplers[starts], axis=1).tolist(),
        strict=True,
    ):
        delays = paths.delays[start].tobytes()
        counts = draw_probe_counts(waveform, indices[c1], delays, doppler_spread)
        groups.setdefault((diagonals, is_single, *counts), []).extend(range(start, stop))
    return groups


def _system(
    equalizer: Mixing,
    state: MixedState,
    rows: Array,
    diagonals: int,
    regularizer: float,
    dtype: Any,
) -> System:
    """What `linear_system` gives, for these frames. The entries have unit power."""
    sizes = np.sqrt(state.powers[rows])[:, None]
    gains = state.paths.gains[rows] / np.where(sizes > 0, sizes, 1)
    all_rays, shape = state.rays, (diagonals, state.waveform.n)
    rays = all_rays._replace(
        paths=all_rays.paths[rows],
        rays=all_rays.rays[rows],
        rates=all_rays.rates[rows],
        tap_weights=all_rays.tap_weights.astype(np.finfo(dtype).dtype),
    )
    entries = channel_entries(rays, gains, state.c1[rows], state.spans[0][rows], shape, dtype)
    model = full = Diagonals.of_frames(entries)
    if equalizer.prunes:
        model = Diagonals.of_frames(_pruned(state, rows, gains, np.zeros_like(entries)))
    is_mmse = equalizer._detector == "mmse"
    return System(
        model,
        sizes.astype(np.complex128),
        regularizer,
        dtype,
        truth=None if is_mmse and not equalizer.prunes else full,
        noise_var=state.noise_var,
        add_loss=is_mmse and equalizer.prunes,
    )


def _pruned(state: MixedState, rows: Array, gains: Array, out: Array) -> Array:
    """Fill `out` with the entries that are kept, a draw at a time."""
    starts = np.flatnonzero(np.diff(state.draws[rows], prepend=-1)).tolist()
    draws = state.paths.each(rows[starts])
    for start, stop, paths in zip(starts, [*starts[1:], len(rows)], draws, strict=True):
        row, waveform, widths = rows[start], state.waveform, state.widths
        assert widths is not None
        if isinstance(waveform, Waveform) and waveform.c1 != state.c1[row]:
            waveform = replace(waveform, c1=state.c1[row])
        if not isinstance(widths, WholeBand) and np.ndim(widths) == 2:
            widths = np.asarray(widths)[row]
        kept, first = prune(waveform, paths, widths).kept, state.spans[0][row]
        shapes = np.roll(kept.shapes, -first, axis=1).astype(out.dtype)
        factors = gains[start:stop, kept.paths].astype(out.dtype, order="C")
        _add_terms(factors, shapes, kept.offsets - first, out[start:stop])
    return out


@kernel
def _add_terms(factors: Array, shapes: Array, diagonals: Array, out: Array) -> None:
    for f in range(len(out)):
        for t in range(len(shapes)):
            row, factor, shape = out[f, diagonals[t]], factors[f, t], shapes[t]
            for r in range(len(row)):
                row[r] += factor * shape[r]
