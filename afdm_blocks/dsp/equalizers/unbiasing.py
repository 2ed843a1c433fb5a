"""Each symbol's bias and error variance, measured on some symbols and interpolated between.

Probing one symbol costs one substitution, so probing all would cost N times the solve. But a
chirp sweeps the whole band, and so both change slowly from one symbol to the next: about one
cycle over the frame for each sample of delay spread. The probed symbols move from frame to
frame, so that a mean over them is a mean over all symbols.

Where they change quickly, as in OFDM and OTFS, the MMSE's inverse gives them for every symbol.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers import ripple
from afdm_blocks.dsp.equalizers.base import Estimate, in_frame
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.propagation.paths import grid_taps
from afdm_blocks.dsp.solver.fourier import to_samples, to_symbols
from afdm_blocks.dsp.solver.kernels import FAINT, Probes
from afdm_blocks.dsp.solver.known_symbols import condition
from afdm_blocks.dsp.solver.lanes import WIDE
from afdm_blocks.dsp.solver.system import LEAST_GAIN, System
from afdm_blocks.dsp.waveform import AnyWaveform, Otfs
from afdm_blocks.dsp.waveform.daft import is_daft, shared_part
from afdm_blocks.dsp.waveform.tags import Keyed

#: Subcarriers between paths of different delays: below this they overlap, and past this the
#: symbols are nearly alike.
_OVERLAP, _WELL_APART = 0.4, 6.0
#: Over fewer samples or symbols than this, nothing fades enough to save work.
_LONG = 128
#: See `System.solve`.
_SLACK = 3e-3


class Unbiaser:
    """Measures at least `count` symbols of the frames with these `numbers`, for an `Estimate`.

    `exact` asks for all symbols, to full precision. With the mask `data`, the other symbols are
    known to be 0, and both the estimate and the prior are of the data symbols alone. `wiener`
    interpolates as `ripple` does, which is for the full MMSE, in place of straight lines.
    """

    def __init__(
        self,
        count: int,
        wiener: bool,
        waveform: AnyWaveform,
        numbers: Array,
        exact: bool,
        data: Array | None = None,
    ) -> None:
        n, self._waveform, self._data = waveform.n, waveform, data
        exact = exact or data is not None  # What the known symbols take off can be most of it.
        self._count, self._slack = n if exact else count, 0.0 if exact or n < _LONG else _SLACK
        self._wiener = wiener and not exact
        self._edges = np.arange(self._count + 1) * n // self._count
        # The inverse gives every symbol, for no more work than probing half of a long frame's.
        self._inverts = self._count >= min(n, max(_LONG, n // 2)) and _is_grid(waveform)
        # A prime above every N takes each shift once in N frames.
        self._shifts = numbers % n * (7919 if self._count < n else 0) % n

    def estimate(
        self, system: System, y: Array, mean: Array | None = None, variance: Array | None = None
    ) -> Estimate:
        """Solve for `y`, in the cyclic domain, about a prior `mean` with a `variance` a frame."""
        waveform, edges, shifts, tx = self._waveform, self._edges, self._shifts, system.streams
        mean = None if mean is None else in_frame(mean, self._data)
        prior = None if mean is None else to_samples(waveform, mean)
        if system.truth is None and self._inverts:
            x, biases, errors = system.solve_grid(y, waveform.delay_bins, prior, self._slack)
            edges, shifts = np.arange(waveform.n + 1), np.zeros_like(shifts)
        else:
            places = of_each_stream(edges[:-1], waveform.n, tx)
            chosen = probes(shared_part(waveform), places, shifts, system.dtype, tx)
            x, biases, errors = system.solve(y, chosen, prior, self._slack)
        symbols, count = to_symbols(waveform, x), (len(edges) - 1) * tx
        if self._data is not None:
            biases, errors = self._conditioned(
                system, symbols, biases[:, :count], errors[:, :count]
            )
        scales = 1 if variance is None else variance[:, None].astype(errors.dtype)
        measured = (errors[:, :count] * scales).astype(x.real.dtype)
        about = symbols[:0] if mean is None else mean
        if self._wiener:
            variances = ripple.interpolate(waveform, errors[:, :count], shifts, tx)
            variances = variances.astype(measured.dtype, copy=False)
            _unbias_mmse(variances, about, symbols)
            if variance is not None:
                variances *= scales
            return Estimate(symbols, variances, measured)
        variances = np.empty(x.shape, x.real.dtype)
        factors = (1 / biases[:, :count]).astype(x.dtype)
        by_stream = (
            each.reshape(-1, each.shape[1] // tx)
            for each in (factors, measured, about, symbols, variances)
        )
        _unbias(edges, shifts.repeat(tx), *by_stream)
        return Estimate(symbols, variances, measured).of_data(self._data)

    def _conditioned(
        self, system: System, symbols: Array, biases: Array, errors: Array
    ) -> tuple[Array, Array]:
        """Correct the biased `symbols` for the known ones, and give the new biases and errors."""
        assert self._data is not None
        known = np.flatnonzero(~self._data)
        columns, regularizer, noise_var = system.inverse_times(
            probes(self._waveform, known, known, system.dtype, system.streams).vectors
        )
        between = to_symbols(self._waveform, columns.reshape(-1, system.unknowns))
        drops = np.empty(symbols.shape, symbols.real.dtype)
        condition(between.reshape(columns.shape), known, symbols, drops)
        squares = errors * np.abs(biases)
        rounding = 64 * np.finfo(system.dtype).eps * squares
        squares = np.maximum(squares - noise_var * drops, rounding)
        is_dead = errors >= 1 / LEAST_GAIN
        biases = np.where(is_dead, 1, biases + regularizer * drops)
        return biases, np.where(is_dead, errors, squares / np.abs(biases))


def _is_grid(waveform: AnyWaveform) -> bool:
    """Whether its symbols are those of `System.solve_grid`."""
    return is_daft(waveform) or type(waveform).to_samples is Otfs.to_samples


def probe_counts(
    waveform: AnyWaveform, k: float, delays: bytes, doppler_spread: float
) -> tuple[int, int]:
    """How many evenly spaced symbols follow the SINR over the frame: alone, and with a prior.

    A prior takes interference away, which evens the symbols out. `k` is the frame's c1 index.
    """
    n = waveform.n
    if not is_daft(waveform):  # Its symbols need not resemble their neighbours.
        return n, n
    nearest, spread = _separation(n, k, _lags(delays))
    apart = nearest - doppler_spread
    if apart < _OVERLAP:  # Some symbols then fade deeply and others not, as in OFDM.
        many = min(n, max(256, 64 * spread))
        return many, many
    few = min(n, WIDE * (spread // 4 + 1))
    return (min(n, WIDE * (spread + 1)) if apart < _WELL_APART else few), few


@lru_cache(maxsize=1024)
def _separation(n: int, k: float, lags: tuple[int, ...]) -> tuple[float, int]:
    """The least distance in subcarriers between taps, and the largest in samples."""
    moves = [abs((k * lag + n / 2) % n - n / 2) for lag in lags]
    return min(moves, default=np.inf), max(lags, default=0)


@lru_cache(maxsize=256)
def _lags(delays: bytes) -> tuple[int, ...]:
    """The distinct distances between taps."""
    taps = np.unique(grid_taps(np.frombuffer(delays)).delays)
    return tuple(int(lag) for lag in np.unique(taps[:, None] - taps) if lag > 0)


def of_each_stream(indices: Array, n: int, streams: int) -> Array:
    """The places of those symbols of every stream, in a row of one stream after another."""
    return np.asarray((np.arange(streams)[:, None] * n + indices).ravel())


def probes(
    waveform: AnyWaveform, indices: Array, shifts: Array, dtype: Any, streams: int = 1
) -> Probes:
    """For the symbols at `indices`, moved by `shifts` in each frame. Only the DAFT allows that."""
    vectors, roots = _vectors(Keyed(waveform), indices.astype(np.int64).tobytes(), dtype, streams)
    return Probes(vectors, shifts, roots)


@lru_cache(maxsize=4)
def _vectors(keyed: Keyed, indices: bytes, dtype: Any, streams: int) -> tuple[Array, Array]:
    """The symbols' basis vectors in the cyclic domain, padded by repeats to whole groups."""
    waveform = keyed.waveform
    n, chosen = waveform.n, np.frombuffer(indices, np.int64)
    groups = np.resize(chosen, (-(-len(chosen) // WIDE), WIDE, 1))
    units = (groups == np.arange(streams * n)).astype(dtype).reshape(-1, WIDE, streams, n)
    vectors = np.ascontiguousarray(waveform.checked_to_samples(units).transpose(0, 3, 2, 1))
    vectors = vectors.reshape(-1, n * streams, WIDE)
    vectors[vectors == 0] = FAINT
    return vectors, np.exp(2j * np.pi / n * np.arange(n)).astype(dtype)


def _unbias_mmse(variances: Array, mean: Array, x: Array) -> None:
    """Stretch x about `mean`, or 0 if that has no rows. The MMSE's bias is 1/(1 + variance)."""
    stretch = np.where(variances < LEAST_GAIN**-0.5, variances, 0)  # The others carry nothing.
    x += stretch * (x - mean if len(mean) else x)


@kernel
def _unbias(
    edges: Array,
    shifts: Array,
    factors: Array,
    measured: Array,
    mean: Array,
    x: Array,
    variances: Array,
) -> None:
    """Interpolate both, and stretch x by the factors about `mean`, or 0 if that has no rows."""
    n, count, one = x.shape[1], len(edges) - 1, np.uint64(1)
    shares, lines = np.empty(n, variances.dtype), np.empty((3, 2 * n), variances.dtype)
    real, imag, spread, nothing = lines[0], lines[1], lines[2], np.zeros(n, x.dtype)
    for s in range(count):
        for k in range(edges[s], edges[s + 1]):
            shares[k] = (k - edges[s]) / (edges[s + 1] - edges[s])
    for f in range(len(x)):
        shift = np.uint64(shifts[f])
        for s in range(np.uint64(count)):
            after = s + one if s + one < count else np.uint64(0)
            factor, factor_step = factors[f, s], factors[f, after] - factors[f, s]
            variance, variance_step = measured[f, s], measured[f, after] - measured[f, s]
            for k in range(np.uint64(edges[s]), np.uint64(edges[s + one])):
                real[k + shift] = factor.real + factor_step.real * shares[k]
                imag[k + shift] = factor.imag + factor_step.imag * shares[k]
                spread[k + shift] = variance + variance_step * shares[k]
        for line in range(3):
            for k in range(shift):
                lines[line, k] = lines[line, k + np.uint64(n)]
        row, about = x[f], mean[f] if len(mean) else nothing
        for k in range(n):
            row[k] = about[k] + (row[k] - about[k]) * complex(real[k], imag[k])
            variances[f, k] = spread[k]
