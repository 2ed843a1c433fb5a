"""Each stream's bias and error variance, measured on some streams and interpolated between.

Measuring one stream costs one substitution, so measuring all would cost N times the solve. But a
chirp sweeps the whole band, and so both change slowly from one stream to the next: about one
cycle over the frame for each sample of delay spread. The measured streams move from frame to
frame, so that a mean over them is a mean over all streams.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.base import Estimate
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.paths import Paths, grid_taps
from afdm_blocks.dsp.solver.diagonals import reordering
from afdm_blocks.dsp.solver.kernels import Probes
from afdm_blocks.dsp.solver.lanes import WIDE
from afdm_blocks.dsp.solver.system import System
from afdm_blocks.dsp.waveform import AnyWaveform
from afdm_blocks.dsp.waveform.daft import is_daft
from afdm_blocks.dsp.waveform.tags import Keyed

#: Subcarriers between paths of different delays: below this they overlap, and past this the
#: streams are nearly alike.
_OVERLAP, _WELL_APART = 0.4, 6.0


class Unbiaser:
    """Measures `count` streams of the frames with these `numbers`, to give an `Estimate`."""

    def __init__(self, waveform: AnyWaveform, count: int, numbers: Array, dtype: Any) -> None:
        n, self._waveform = waveform.n, waveform
        self._edges = np.arange(count + 1) * n // count
        # A prime above every N takes each shift once in N frames.
        shifts = numbers % n * (7919 if count < n else 0) % n
        self._probes = probes(waveform, self._edges[:-1], shifts, dtype)

    def estimate(
        self, system: System, y: Array, mean: Array | None = None, variance: Array | None = None
    ) -> Estimate:
        """Solve for `y`, in the cyclic domain, about a prior `mean` with a `variance` a frame."""
        prior = None if mean is None else self._waveform._forward(mean)
        x, biases, errors = system.solve(y, self._probes, prior)
        symbols, count = self._waveform._back(x), len(self._edges) - 1
        variances = np.empty(x.shape, x.real.dtype)
        if variance is not None:
            errors *= variance[:, None]
        measured = errors[:, :count].astype(variances.dtype)
        factors = (1 / biases[:, :count]).astype(x.dtype)
        if mean is not None:
            symbols -= mean
        _interpolate(self._edges, self._probes.shifts, factors, measured, symbols, variances)
        if mean is not None:
            symbols += mean
        return Estimate(symbols, variances, measured)


def probe_counts(waveform: AnyWaveform, paths: Paths) -> tuple[int, int]:
    """How many evenly spaced streams follow the SINR over the frame: alone, and with a prior.

    A prior takes interference away, which evens the streams out.
    """
    spread = float(np.ptp(paths.dopplers))
    return draw_probe_counts(waveform, waveform.c1_index, paths.delays.tobytes(), spread)


def draw_probe_counts(
    waveform: AnyWaveform, k: float, delays: bytes, doppler_spread: float
) -> tuple[int, int]:
    """`probe_counts` with the c1 index k for the waveform's. It is called for each draw."""
    n = waveform.n
    if not is_daft(waveform):  # Its streams need not resemble their neighbours.
        return n, n
    lags = _lags(delays)
    moves = [abs((k * lag + n / 2) % n - n / 2) for lag in lags]
    apart, spread = min(moves, default=np.inf) - doppler_spread, max(lags, default=0)
    if apart < _OVERLAP:  # Some streams then fade deeply and others not, as in OFDM.
        many = min(n, max(256, 64 * spread))
        return many, many
    few = min(n, WIDE * (spread // 4 + 1))
    return (min(n, WIDE * (spread + 1)) if apart < _WELL_APART else few), few


@lru_cache(maxsize=256)
def _lags(delays: bytes) -> list[int]:
    """The distinct distances between taps."""
    taps = np.unique(grid_taps(np.frombuffer(delays)).delays)
    return [int(lag) for lag in np.unique(taps[:, None] - taps) if lag > 0]


def probes(waveform: AnyWaveform, streams: Array, shifts: Array, dtype: Any) -> Probes:
    """Probes for `streams`, which move by `shifts` in each frame. Only the DAFT allows that."""
    vectors, roots = _vectors(Keyed(waveform), streams.astype(np.int64).tobytes(), dtype)
    return Probes(vectors, shifts, roots)


@lru_cache(maxsize=4)
def _vectors(keyed: Keyed, streams: bytes, dtype: Any) -> tuple[Array, Array]:
    """The streams' basis vectors in the cyclic domain, padded by repeats to whole groups."""
    waveform = keyed.waveform
    n, chosen = waveform.n, np.frombuffer(streams, np.int64)
    groups = np.resize(chosen, (-(-len(chosen) // WIDE), WIDE, 1))
    vectors = np.empty((len(groups), n, WIDE), dtype)
    units = (groups == np.arange(n)).astype(dtype)
    vectors[:, reordering(n)] = waveform._forward(units).transpose(0, 2, 1)
    return vectors, np.exp(2j * np.pi / n * np.arange(n)).astype(dtype)


@kernel
def _interpolate(
    edges: Array, shifts: Array, factors: Array, measured: Array, x: Array, variances: Array
) -> None:
    n, count = x.shape[1], len(edges) - 1
    shares = np.empty(n, variances.dtype)
    for s in range(count):
        for k in range(edges[s], edges[s + 1]):
            shares[k] = (k - edges[s]) / (edges[s + 1] - edges[s])
    for f in range(len(x)):
        for s in range(count):
            after = s + 1 if s + 1 < count else 0
            factor, factor_step = factors[f, s], factors[f, after] - factors[f, s]
            variance, variance_step = measured[f, s], measured[f, after] - measured[f, s]
            for k in range(edges[s], edges[s + 1]):
                share, moved = shares[np.uint64(k)], k + shifts[f]
                stream = np.uint64(moved if moved < n else moved - n)
                x[f, stream] *= factor + factor_step * share
                variances[f, stream] = variance + variance_step * share
