"""Unitary waveforms with a prefix: AFDM, which includes OFDM and OCDM, and OTFS."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from afdm_blocks.checks import Array, real, rows, whole

MIN_N = 8
MAX_N = 4096


def chirp(c: float, squares: Array) -> Array:
    """exp(j2π·c·squares) for whole `squares`, in double precision."""
    return np.asarray(np.exp(2j * np.pi * (math.fmod(c, 1) * squares % 1)))


@lru_cache(maxsize=64)
def _chirp_table(c: float, start: int, stop: int, dtype: Any) -> Array:
    return chirp(c, np.arange(start, stop) ** 2).astype(dtype)


class AnyWaveform(ABC):
    """What the equalizers need of a waveform.

    Each has a unitary map from symbols to its *cyclic domain*: the time samples with the chirp
    of c1 taken off. There every delay is a cyclic shift, and the prefix is a cyclic one.
    """

    n: int
    prefix: int
    c1: float
    #: The rows of the symbol grid. Doppler spreads a symbol along its row only.
    delay_bins: int

    @abstractmethod
    def _to_cyclic(self, symbols: Array) -> Array: ...

    @abstractmethod
    def _from_cyclic(self, samples: Array) -> Array:
        """The inverse of `_to_cyclic`. It may overwrite `samples`."""

    def _check_size(self) -> None:
        object.__setattr__(self, "n", whole("n", self.n, MIN_N, MAX_N))
        object.__setattr__(self, "prefix", whole("prefix", self.prefix, 0, self.n))

    @property
    def c1_index(self) -> float:
        """k = 2N·c1: the subcarriers by which one sample of delay moves a path."""
        k = 2 * self.n * self.c1
        return float(round(k)) if abs(k - round(k)) < 1e-9 else k

    def modulate(self, symbols: ArrayLike) -> Array:
        """Symbols (..., n) to samples (..., prefix + n). Complex64 stays complex64."""
        cyclic = self._to_cyclic(rows("symbols", symbols, self.n))
        samples = np.concatenate([cyclic[..., self.n - self.prefix :], cyclic], axis=-1)
        # The chirp runs on into negative time, which makes the prefix chirp-periodic.
        samples *= _chirp_table(self.c1, -self.prefix, self.n, samples.dtype)
        return samples

    def demodulate(self, samples: ArrayLike) -> Array:
        """Samples (..., prefix + n) to the symbol domain (..., n), dropping the prefix."""
        body = rows("samples", samples, self.prefix + self.n)[..., self.prefix :]
        return self._from_cyclic(body * _chirp_table(-self.c1, 0, self.n, body.dtype))


@dataclass(frozen=True)
class Waveform(AnyWaveform):
    """AFDM: x = Aᴴs with A = Λ(c2)·F·Λ(c1), after a chirp-periodic prefix.

    F is the unitary DFT and Λ(c) = diag(exp(−j2πc·m²)). With c1 = c2 = 0 this is OFDM, and with
    c1 = c2 = 1/(2N) it is OCDM.

    Attributes:
        n: N, the subcarriers, from 8 to 4096.
        c1: The chirp rate in time. Any value; the controllers choose among k/(2N).
        c2: The chirp rate over the subcarriers. It has no effect on the BER.
        prefix: Samples of prefix, from 0 to n.

    >>> waveform = Waveform(n=8, c1=3 / 16, c2=1 / 16, prefix=2)
    >>> samples = waveform.modulate(np.ones(8))
    >>> samples.shape, np.allclose(waveform.demodulate(samples), 1)
    ((10,), True)
    """

    n: int
    c1: float
    c2: float
    prefix: int
    delay_bins = 1

    def __post_init__(self) -> None:
        self._check_size()
        object.__setattr__(self, "c1", real("c1", self.c1, -1e6, 1e6))
        object.__setattr__(self, "c2", real("c2", self.c2, -1e6, 1e6))

    def _to_cyclic(self, symbols: Array) -> Array:
        chirped = symbols * _chirp_table(self.c2, 0, self.n, symbols.dtype)
        return np.asarray(fft.ifft(chirped, norm="ortho", overwrite_x=True))

    def _from_cyclic(self, samples: Array) -> Array:
        symbols = np.asarray(fft.fft(samples, norm="ortho", overwrite_x=True))
        symbols *= _chirp_table(-self.c2, 0, self.n, symbols.dtype)
        return symbols


@dataclass(frozen=True)
class Otfs(AnyWaveform):
    """OTFS with rectangular pulses and one cyclic prefix a frame, so its overhead equals AFDM's.

    Symbol l + M·k sits at delay l and Doppler k of a grid with M delay bins. An inverse DFT along
    Doppler gives the samples.

    Attributes:
        n: Symbols a frame, from 8 to 4096.
        prefix: Samples of prefix, from 0 to n.
        delay_bins: M, which divides n. 0 picks the smallest divisor that is at least √n.

    >>> Otfs(n=256, prefix=6).delay_bins
    16
    """

    n: int
    prefix: int
    delay_bins: int = 0
    c1 = 0.0

    def __post_init__(self) -> None:
        self._check_size()
        bins = whole("delay_bins", self.delay_bins, 0, self.n)
        if bins == 0:
            bins = next(m for m in range(math.isqrt(self.n - 1) + 1, self.n + 1) if self.n % m == 0)
            if bins == self.n:
                raise ValueError(f"OTFS needs a grid, but {self.n} is prime: choose another size")
        if self.n % bins:
            raise ValueError(f"delay_bins must divide n = {self.n}, got {bins}")
        object.__setattr__(self, "delay_bins", bins)

    def _grid(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], self.n // self.delay_bins, self.delay_bins)

    def _to_cyclic(self, symbols: Array) -> Array:
        return np.reshape(fft.ifft(self._grid(symbols), axis=-2, norm="ortho"), symbols.shape)

    def _from_cyclic(self, samples: Array) -> Array:
        return np.reshape(fft.fft(self._grid(samples), axis=-2, norm="ortho"), samples.shape)
