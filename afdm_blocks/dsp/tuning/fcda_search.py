"""FCDA: Mao et al.'s choice of c1 for the full MMSE, for all candidates at once."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft

from afdm_blocks.checks import Array, whole
from afdm_blocks.dsp.equalizers.linear import linear_system
from afdm_blocks.dsp.propagation.paths import Paths
from afdm_blocks.dsp.waveform import Waveform
from afdm_blocks.dsp.waveform.daft import is_daft


def with_c1_index(waveform: Waveform, c1_index: int) -> Waveform:
    """`waveform` with c1 = k/(2N)."""
    if not is_daft(waveform):
        raise ValueError(f"only a Waveform has a c1 to choose, got {type(waveform).__name__}")
    if type(waveform) is Waveform:
        return _waveform(waveform.n, c1_index / (2 * waveform.n), waveform.c2, waveform.prefix)
    return replace(waveform, c1=c1_index / (2 * waveform.n))


#: Cached, because validating a new `Waveform` takes a tenth as long as FCDA.
_waveform = lru_cache(maxsize=1024)(Waveform)


def fcda_metric(waveform: Waveform, paths: Paths, noise_var: float) -> Array:
    """P_e for c1 = k/(2N), at [k − 1] for k = 1 … N, averaged over rows of gains and streams.

    P_e is the spread of the diagonal of (HᴴH + σn²·I)⁻¹ about its mean. That mean does not depend
    on c1, so the least spread gives the most even symbols and nearly always the least BER.
    The waveform's own c1 plays no part.
    """
    return _metric(waveform, paths, noise_var, np.complex128)


def fcda(
    waveform: Waveform, paths: Paths, noise_var: float, candidates: Iterable[int] | None = None
) -> int:
    """The c1 index with the least `fcda_metric`, among `candidates` or else 1 … N.

    >>> paths = Paths([0.8, 0.6], [0, 1], [0.2, -0.3])
    >>> fcda(Waveform(32, 0, 0, 1), paths, noise_var=0.05, candidates=[1, 2, 3])
    3
    """
    n = waveform.n
    among = np.arange(1, n + 1)
    if candidates is not None:
        among = np.array([whole("a c1 index", k, 1, n) for k in candidates], np.int64)
        if not len(among):
            raise ValueError("FCDA needs at least one candidate")
    if paths.reach == paths.delays.min():  # With one delay, c1 has no effect.
        return int(among.min())
    return int(among[np.argmin(_metric(waveform, paths, noise_var, np.complex64)[among - 1])])


def _metric(waveform: Waveform, paths: Paths, noise_var: float, dtype: Any) -> Array:
    n, tx = waveform.n, paths.antennas[1]
    metric = np.zeros(n)
    # Diagonals u and N − u are conjugates, so half of them are enough.
    twice = np.where(2 * np.arange(1, n // 2 + 1) == n, 1.0, 2.0)
    # For odd N the prefix changes sign with k, so odd and even k have different matrices.
    period = 1 + n % 2
    for base in range(1, period + 1):
        system = linear_system(with_c1_index(waveform, base), paths, noise_var, None, "mmse", dtype)
        for gains in system.gains:
            diagonals = replace(system, gains=gains[None]).inverse_diagonals(n // 2 * tx + 1)
            for stream in range(tx):
                # Each step of k turns diagonal u by u cycles per frame.
                spectra = fft.fft(diagonals[tx::tx, stream::tx], overwrite_x=True)
                sums = np.abs(spectra.take(_bins(n, period, base))).astype(np.float64)
                metric[base - 1 :: period] += twice @ sums**2
    return metric / (n * tx * len(system.gains))


@lru_cache(maxsize=2)
def _bins(n: int, period: int, base: int) -> Array:
    """Where x_u(k) stands in the flattened spectra: a row for each u, a column for each k."""
    lag = np.arange(1, n // 2 + 1)[:, None]
    return np.asarray((lag - 1) * n + lag * np.arange(0, n + 1 - base, period) % n)
