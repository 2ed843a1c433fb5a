"""AFDM, and the two waveforms that it includes: OFDM and OCDM."""

from dataclasses import dataclass, replace
from typing import Any, Self, TypeGuard

import numpy as np
from scipy import fft

from afdm_blocks.checks import Array, finite, real
from afdm_blocks.dsp.waveform.base import AnyWaveform, chirps_for
from afdm_blocks.dsp.waveform.family import Family


@dataclass(frozen=True)
class Waveform(AnyWaveform):
    """AFDM: x = Aᴴs with A = Λ(c2)·F·Λ(c1), after a chirp-periodic prefix.

    F is the unitary DFT and Λ(c) = diag(exp(−j2πc·m²)). With c1 = c2 = 0 this is OFDM, and with
    c1 = c2 = 1/(2N) it is OCDM. For a batch of frames, either rate may be a NumPy array with a
    value for each frame.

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
    c1: Any
    c2: Any
    prefix: int
    delay_bins = 1

    def __post_init__(self) -> None:
        self._check_size()
        object.__setattr__(self, "c1", _chirp_rate("c1", self.c1))
        object.__setattr__(self, "c2", _chirp_rate("c2", self.c2))

    @property
    def per_frame(self) -> bool:
        return isinstance(self.c1, np.ndarray) or isinstance(self.c2, np.ndarray)

    def of_frames(self, rows: int | slice | Array) -> Self:
        if not self.per_frame:
            return self
        c1, c2 = (c[rows] if isinstance(c, np.ndarray) else c for c in (self.c1, self.c2))
        return replace(self, c1=c1, c2=c2)

    def to_samples(self, symbols: Array) -> Array:
        """The IDAFT without its last step, the chirp of c1: Fᴴ·Λ(c2)ᴴ·s."""
        chirped = symbols * chirps_for(symbols, self.c2)
        return np.asarray(fft.ifft(chirped, norm="ortho", overwrite_x=True))

    def to_symbols(self, samples: Array) -> Array:
        symbols = np.asarray(fft.fft(samples, norm="ortho", overwrite_x=True))
        symbols *= chirps_for(symbols, -self.c2)
        return symbols


def _chirp_rate(name: str, value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "iuf":
        return finite(name, value.astype(np.float64))
    return real(name, value, -1e6, 1e6)


def shared_part(waveform: AnyWaveform) -> AnyWaveform:
    """What all frames share of `waveform`: the same, with 0 for a chirp rate that is per frame."""
    if not (waveform.per_frame and isinstance(waveform, Waveform)):
        return waveform
    c1, c2 = (0.0 if isinstance(c, np.ndarray) else c for c in (waveform.c1, waveform.c2))
    return replace(waveform, c1=c1, c2=c2)


def each_antenna(waveform: AnyWaveform, count: int) -> AnyWaveform:
    """`waveform` for rows that are `count` antennas of each frame in turn."""
    if count == 1 or not (waveform.per_frame and isinstance(waveform, Waveform)):
        return waveform
    frames = max(np.size(waveform.c1), np.size(waveform.c2))
    return waveform.of_frames(np.arange(frames).repeat(count))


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
