"""Each stream's bias and error variance, measured on some streams and interpolated between.

Measuring one stream costs one substitution, so measuring all would cost N times the solve. But a
chirp sweeps the whole band, and so both change slowly from one stream to the next: about one
cycle over the frame for each sample of delay spread.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from afdm_blocks.dsp.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.lanes import WIDE
from afdm_blocks.dsp.paths import Paths, grid_taps
from afdm_blocks.dsp.solver import Solution, pack_probes
from afdm_blocks.dsp.waveform import AnyWaveform


class Estimate(NamedTuple):
    """Equalized frames. Each symbol is the sent one plus an error of zero mean.

    Attributes:
        symbols: (frames, n), unbiased.
        variances: (frames, n): of each symbol's error, noise and interference together.
        streams: The streams on which bias and variance were measured, not interpolated.
    """

    symbols: Array
    variances: Array
    streams: Array


def probed_streams(waveform: AnyWaveform, paths: Paths, exact: bool = False) -> Array:
    """Evenly spaced streams, enough to follow how the SINR varies over the frame."""
    n, count = waveform.n, waveform.n
    if waveform.delay_bins == 1 and not exact:
        delays = np.unique(grid_taps(paths.delays).delays)
        lags = np.unique(delays[:, None] - delays)[None, :]
        apart = np.abs((waveform.c1_index * lags[lags > 0] + n / 2) % n - n / 2)
        spread = int(np.ptp(delays))
        # Paths that share a diagonal fade some streams deeply and not others, as in OFDM.
        overlap = (apart < np.ptp(paths.dopplers) + 0.5).any()
        count = min(n, max(256, 64 * spread) if overlap else WIDE * (spread + 1))
    return np.arange(count) * n // count


def probes(waveform: AnyWaveform, streams: Array, dtype: Any) -> Array:
    """The basis vectors of `streams` in the cyclic domain, packed for the solver."""
    return _probes(waveform, streams.astype(np.int64).tobytes(), dtype)


@lru_cache(maxsize=4)
def _probes(waveform: AnyWaveform, streams: bytes, dtype: Any) -> Array:
    chosen = np.frombuffer(streams, np.int64)
    units = (chosen[:, None] == np.arange(waveform.n)).astype(dtype)
    return pack_probes(waveform._to_cyclic(units), dtype)


def unbias(x: Array, solution: Solution, streams: Array) -> Estimate:
    """Divide the bias out of the symbols `x`, in place."""
    variances = np.empty(x.shape, x.real.dtype)
    _interpolate(
        np.append(streams, x.shape[1]),
        (1 / solution.biases[:, : len(streams)]).astype(x.dtype),
        solution.variances[:, : len(streams)].astype(variances.dtype),
        x,
        variances,
    )
    return Estimate(x, variances, streams)


@kernel
def _interpolate(edges: Array, factors: Array, measured: Array, x: Array, variances: Array) -> None:
    count = len(edges) - 1
    shares = np.empty(x.shape[1], variances.dtype)
    for s in range(count):
        for k in range(edges[s], edges[s + 1]):
            shares[k] = (k - edges[s]) / (edges[s + 1] - edges[s])
    for f in range(len(x)):
        for s in range(count):
            after = s + 1 if s + 1 < count else 0
            factor, factor_step = factors[f, s], factors[f, after] - factors[f, s]
            variance, variance_step = measured[f, s], measured[f, after] - measured[f, s]
            for k in range(np.uint64(edges[s]), np.uint64(edges[s + 1])):
                x[f, k] *= factor + factor_step * shares[k]
                variances[f, k] = variance + variance_step * shares[k]
