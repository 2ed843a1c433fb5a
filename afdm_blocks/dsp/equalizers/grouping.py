"""Sorts a batch's frames into groups that the banded solver can take side by side.

The frames of one channel realization share a pattern of matrix entries, and differ only in their
gains. Frames of different realizations each get entries of their own. They are grouped only if the
solver would treat them alike when alone, so a frame's result never depends on its neighbours.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.base import ChannelState
from afdm_blocks.dsp.equalizers.linear import Detector, linear_system
from afdm_blocks.dsp.equalizers.pruning import WholeBand, kept_offsets, prune
from afdm_blocks.dsp.equalizers.unbiasing import probe_counts
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.propagation.paths import (
    Paths,
    distinct_rows,
    grid_taps,
    row_powers,
    tap_spans,
    with_rows,
)
from afdm_blocks.dsp.solver.diagonals import Diagonals, channel_entries
from afdm_blocks.dsp.solver.lanes import LANES
from afdm_blocks.dsp.solver.system import SINGLE_RANGE, System
from afdm_blocks.dsp.waveform.base import c1_index

#: Matrix entries that are made at once, unless one set of SIMD lanes needs more.
_ENTRIES = 2**19
#: Past so many entries per frame, each realization is a group of its own.
_MOST_ENTRIES_A_FRAME = 2**18
#: The most terms for each diagonal that the pattern of a realization is worth.
_MOST_TERMS = 32


class Group(NamedTuple):
    """Frames that are solved in one call.

    Attributes:
        rows: Their rows in the batch, in rising order.
        system: The filter of each. It holds all that is known of the paths and of c1.
        probe_counts: What `probe_counts` gives for every one of them.
        first_taps: Where each frame has its own entries: the delay by which its rows are moved up.
    """

    rows: slice | Array
    system: System
    probe_counts: tuple[int, int]
    first_taps: Array | None = None


def groups(state: ChannelState, detector: Detector, dtype: Any) -> Iterator[Group]:
    """The groups of all frames. The channel is pruned if the state has widths."""
    # Known symbols take much memory, so the groups must be small.
    if state.data is not None or (state.paths.has_rows and _has_many_paths(state, state.paths)):
        state = replace(state, paths=with_rows(state.paths))
    n, paths = state.waveform.n, state.paths
    if not paths.per_frame:
        yield _one_realization(slice(None), state, detector, dtype)
    elif (reach := max(state.waveform.prefix, paths.reach)) >= n or (
        reach * n * math.prod(paths.antennas) > _MOST_ENTRIES_A_FRAME
    ):
        yield from (_one_realization(rows, run, detector, dtype) for rows, run in state.runs())
    elif len(paths.gains):
        yield from _ManyRealizations(state, detector).groups(dtype)


def _has_many_paths(state: ChannelState, paths: Paths) -> bool:
    """Whether the frames of this realization are quicker without a pattern for each tap."""
    is_one_band = isinstance(state.widths, WholeBand) and state.waveform.delay_bins == 1
    if paths.per_frame or not (state.widths is None or is_one_band):
        return False
    return _are_many(paths.delays.tobytes())


@lru_cache(maxsize=8)
def _are_many(delays: bytes) -> bool:
    taps = grid_taps(np.frombuffer(delays)).delays
    return bool(len(taps) > _MOST_TERMS * (np.ptp(taps) + 1))


def _one_realization(rows: slice, state: ChannelState, detector: Detector, dtype: Any) -> Group:
    waveform, paths = state.waveform, state.paths
    count = len(paths.gains) if paths.has_rows else 1
    system = linear_system(waveform, paths, state.noise_var, state.widths, detector, dtype, count)
    spread = float(np.ptp(paths.dopplers))
    counts = probe_counts(waveform, waveform.c1_index, paths.delays.tobytes(), spread)
    return Group(rows, system, counts)


class _ManyRealizations:
    def __init__(self, state: ChannelState, detector: Detector) -> None:
        paths = state.paths
        self._state, self._is_mmse = state, detector == "mmse"
        self._regularizer = state.noise_var if self._is_mmse else 0.0
        self._c1 = np.full(len(paths.gains), state.waveform.c1, np.float64)
        self._delays = distinct_rows(paths.delays)
        self._first_taps, self._last_taps = tap_spans(paths.delays)
        self._pairs = math.prod(paths.antennas)
        self._gains = paths.gains.reshape(-1, self._pairs, len(paths))
        self._powers = row_powers(paths.gains)

    def groups(self, wanted: Any) -> Iterator[Group]:
        n, data = self._state.waveform.n, self._state.data
        known = 0 if data is None else (len(data) - int(data.sum())) * len(data) // n
        for (diagonals, is_single, *counts), alike in self._alike().items():
            dtype = wanted if is_single else np.dtype(np.complex128)
            step = LANES * max(1, _ENTRIES // (LANES * (diagonals * self._pairs + known) * n))
            for start in range(0, len(alike), step):
                rows = np.array(alike[start : start + step])
                system = self._system(rows, diagonals, dtype)
                yield Group(rows, system, (counts[0], counts[1]), self._first_taps[rows])

    def _alike(self) -> dict[tuple[int, ...], list[int]]:
        """The rows by their number of diagonals, whether single precision serves, and probes."""
        waveform, paths, edges = self._state.waveform, self._state.paths, self._state.run_edges
        powers = self._powers / paths.antennas[1]
        starts, (low, high) = edges[:-1], np.multiply.outer(SINGLE_RANGE, powers)
        in_range = (low <= self._regularizer) & (self._regularizer <= high)
        indices = {c1: c1_index(c1, waveform.n) for c1 in set(self._c1[starts].tolist())}
        shared = paths.delays[0].tobytes() if len(self._delays) == 1 else b""
        found: dict[tuple[int, ...], list[int]] = {}
        for start, stop, diagonals, is_single, c1, doppler_spread in zip(
            starts.tolist(),
            edges[1:].tolist(),
            (self._last_taps - self._first_taps + 1)[starts].tolist(),
            np.logical_and.reduceat(in_range, starts).tolist(),
            self._c1[starts].tolist(),
            np.ptp(paths.dopplers, axis=1)[starts].tolist(),
            strict=True,
        ):
            counts = waveform.n, waveform.n
            if self._state.data is None:
                delays = shared or paths.delays[start].tobytes()
                counts = probe_counts(waveform, indices[c1], delays, doppler_spread)
            found.setdefault((diagonals, is_single, *counts), []).extend(range(start, stop))
        return found

    def _system(self, rows: Array, diagonals: int, dtype: Any) -> System:
        """What `linear_system` gives, for these frames. The entries have unit power."""
        state, sizes = self._state, np.sqrt(self._powers[rows])[:, None]
        parts = self._gains[rows].view(np.float64)
        parts *= (1 / np.where(sizes > 0, sizes, 1))[..., None]
        gains = parts.view(np.complex128).reshape(-1, len(state.paths))
        pairs = rows.repeat(self._pairs)
        shape, prunes = (diagonals, state.waveform.n), state.widths is not None
        delays = self._delays if len(self._delays) == 1 else self._delays[pairs]
        given = gains, delays, state.paths.dopplers[pairs]
        entries = channel_entries(*given, self._c1[pairs], self._first_taps[pairs], shape, dtype)
        model = full = Diagonals.of_frames(entries, 0, state.paths.antennas)
        if prunes:
            entries = self._pruned(pairs, gains, entries)
            model = Diagonals.of_frames(entries, 0, state.paths.antennas)
        return System(
            model,
            sizes.astype(np.complex128),
            self._regularizer,
            dtype,
            truth=None if self._is_mmse and not prunes else full,
            noise_var=state.noise_var,
            add_loss=self._is_mmse and prunes,
        )

    def _pruned(self, rows: Array, gains: Array, full: Array) -> Array:
        """What is kept of the entries `full`, a realization at a time."""
        state, out = self._state, np.zeros_like(full)
        runs = np.searchsorted(state.run_edges, rows, "right")
        starts = np.flatnonzero(np.diff(runs, prepend=-1)).tolist()
        for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
            row = rows[start]
            widths, first = state.widths_of(row), self._first_taps[row]
            assert widths is not None
            waveform, paths = state.waveform.of_frames(row), state.paths.of_frames(row)
            if isinstance(widths, WholeBand) and _has_many_paths(state, paths):
                paths = state.paths.of_frames(state.run_edges[runs[start] - 1])
                spectra = fft.ifft(full[start:stop]) * kept_offsets(waveform, paths, widths.band)
                out[start:stop] = fft.fft(spectra, overwrite_x=True)
                continue
            kept = prune(waveform, paths, widths).kept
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
