"""Orthogonal time frequency space (OTFS) modulation."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from afdm_blocks.checks import Array, whole
from afdm_blocks.dsp.waveform.base import AnyWaveform
from afdm_blocks.dsp.waveform.family import Family


@dataclass(frozen=True)
class Otfs(AnyWaveform):
    """OTFS with rectangular pulses and one cyclic prefix a frame, so its overhead equals AFDM's.

    Symbol l + M·k sits at delay l and Doppler k of a grid with M delay bins. An inverse DFT along
    Doppler gives the samples.

    Attributes:
        n: Symbols per frame, from 8 to 4096.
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

    def to_samples(self, symbols: Array) -> Array:
        return np.reshape(fft.ifft(self._grid(symbols), axis=-2, norm="ortho"), symbols.shape)

    def to_symbols(self, samples: Array) -> Array:
        return np.reshape(fft.fft(self._grid(samples), axis=-2, norm="ortho"), samples.shape)


OTFS = Family("otfs", Otfs)
