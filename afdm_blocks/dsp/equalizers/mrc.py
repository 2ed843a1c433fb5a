"""Weighted MRC with decision feedback, after Bemani, Ksairi and Kountouris (2022)."""

from dataclasses import dataclass

import numpy as np

from afdm_blocks.checks import Array, real, whole
from afdm_blocks.dsp.equalizers.banded import Mmse
from afdm_blocks.dsp.equalizers.base import ChannelState
from afdm_blocks.dsp.equalizers.sparse import MAX_ITERATIONS, Sparse
from afdm_blocks.dsp.jit import kernel

#: Diagonals this near to each other are one run, with zeros between them.
_GAP = 4
#: A longer run is worth a call to BLAS.
_LONG = 24


@dataclass(frozen=True, kw_only=True)
class Mrc(Sparse):
    """Each symbol in turn is combined from its copies, less the latest estimates of the others.

    What is fed back is not sliced, so this is the Gauss–Seidel iteration for the MMSE. The bias
    that is divided out is the MMSE's. Its variances would be right only once the iteration has
    converged, so none are given.

    Attributes:
        iterations: The most passes over the frame.
        tolerance: It stops once a pass has changed the frame by less than this, as a norm.
    """

    iterations: int = 50
    tolerance: float = 0.01

    name = "mrc"

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("iterations", self.iterations, 1, MAX_ITERATIONS)
        real("tolerance", self.tolerance, 0, 1e6)

    def __call__(self, y: Array, state: ChannelState) -> Array:
        symbols = np.zeros(y.shape, np.complex64)
        options = int(self.iterations), float(self.tolerance)
        for frame, out in zip(self._frames(y, state), symbols, strict=True):
            _combine(
                frame.y, *_columns(frame.offsets, frame.values), frame.noise_var, *options, out
            )
        if state.data is not None:
            symbols = symbols[:, state.data]
        return np.asarray(symbols * (1 + Mmse()(y, state).variances))


@kernel
def _columns(offsets: Array, values: Array) -> tuple[Array, Array]:
    """Each column's entries side by side, in runs of offsets: each run's first and its length."""
    n, count = values.shape[2], len(offsets)
    runs, places = np.empty((count, 2), np.int64), np.empty(count, np.int64)
    run, place = -1, -1
    for e in range(count):
        if e and offsets[e] - offsets[e - 1] <= _GAP:
            place += offsets[e] - offsets[e - 1]
        else:
            run, place = run + 1, place + 1
            runs[run, 0] = offsets[e]
        places[e], runs[run, 1] = place, offsets[e] - runs[run, 0] + 1
    columns = np.zeros((n, place + 1), np.complex64)
    for start in range(0, n, 16):
        for e in range(count):
            for q in range(start, min(start + 16, n)):
                columns[q, places[e]] = complex(values[e, 0, q], values[e, 1, q])
    return columns, runs[: run + 1]


@kernel
def _combine(
    y: Array,
    columns: Array,
    runs: Array,
    noise_var: np.float32,
    iterations: int,
    tolerance: float,
    x: Array,
) -> None:
    """`left` is y − H·x. It slides along twice n places, so that no column wraps round."""
    n = len(y)
    weights, left = np.empty(n, np.float32), np.empty(2 * n, np.complex64)
    for q in range(n):
        weights[q] = 1 / (np.vdot(columns[q], columns[q]).real + noise_var)
        left[n + q] = y[q]
    for _ in range(iterations):
        moved = 0.0
        for q in range(n):
            left[q] = left[n + q]
        for q in range(n):
            combined, place = -noise_var * x[q], 0
            for run in range(len(runs)):
                row, length = q + runs[run, 0], runs[run, 1]
                if length > _LONG:
                    combined += np.vdot(columns[q, place:][:length], left[row : row + length])
                else:
                    for e in range(length):
                        entry = columns[q, np.uint64(place + e)]
                        combined += entry.conjugate() * left[np.uint64(row + e)]
                place += length
            step, place = combined * weights[q], 0
            x[q] += step
            moved += step.real**2 + step.imag**2
            for run in range(len(runs)):
                row, length = q + runs[run, 0], runs[run, 1]
                for e in range(length):
                    left[np.uint64(row + e)] -= columns[q, np.uint64(place + e)] * step
                place += length
            left[n + q] = left[q]
        if moved < tolerance**2:
            return
