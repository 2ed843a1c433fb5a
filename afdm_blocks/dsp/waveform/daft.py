"""AFDM, and the two waveforms that it includes: OFDM and OCDM."""

from dataclasses import dataclass
from typing import TypeGuard

import numpy as np
from scipy import fft

from afdm_blocks.checks import Array, real
from afdm_blocks.dsp.waveform.base import AnyWaveform, chirp_table
from afdm_blocks.dsp.waveform.family import Family


@dataclass(frozen=True)
class Waveform(AnyWaveform):
    """AFDM: x = Aᴴs with A = Λ(c2)·F·Λ(c1), after a chirp-periodic prefix.

    F is the unitary DFT and Λ(c) = diag(exp(−j2πc·m²)). With c1 = c2 = 0 this is OFDM, and with
    c1 = c2 = 1/(2N) it is OCDM.

    Attributes:
        n: N, the subcarriers, from 8 to 4096.
        c1: The chirp rate in time. Any value; the controllers choose among k/(2N).
        c2: The chirp rate over the subcarriers. A linear receiver's BER does not depend on it.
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

    def to_samples(self, symbols: Array) -> Array:
        chirped = symbols * chirp_table(self.c2, 0, self.n, symbols.dtype)
        return np.asarray(fft.ifft(chirped, norm="ortho", overwrite_x=True))

    def to_symbols(self, samples: Array) -> Array:
        symbols = np.asarray(fft.fft(samples, norm="ortho", overwrite_x=True))
        symbols *= chirp_table(-self.c2, 0, self.n, symbols.dtype)
        return symbols


def is_daft(waveform: AnyWaveform) -> TypeGuard[Waveform]:
    """Whether its map is the DAFT. A subclass of `Waveform` may have put another in its place."""
    return type(waveform).to_samples is Waveform.to_samples


def _ofdm(n: int, prefix: int) -> Waveform:
    return Waveform(n, 0, 0, prefix)


def _ocdm(n: int, prefix: int) -> Waveform:
    rate = 1 / (2 * _ofdm(n, prefix).n)
    return Waveform(n, rate, rate, prefix)


#: It starts from the c1 that needs the least band.
AFDM = Family("afdm", _ocdm, tunable=True, daft=True)
OFDM = Family("ofdm", _ofdm, daft=True)
OCDM = Family("ocdm", _ocdm, daft=True)
