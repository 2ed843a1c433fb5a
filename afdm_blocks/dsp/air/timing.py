"""Symbol timing and the sample clock, from the pulse's excess band.

The spectrum of shaped symbols repeats at the symbol rate, so X(f)·X*(f − 1) over the roll-off has
the phase −2πτ, where τ is the time at which samples hold the most energy. That is so for any data
and any carrier phase, and needs no knowledge of the channel.
"""

from collections import deque

import numpy as np
from scipy import fft

from afdm_blocks.dsp.air.pulse import ROLL_OFF
from afdm_blocks.dsp.checks import Array

#: The largest error of the sample clock that is searched for.
MAX_DRIFT = 250e-6

_BLOCK = 256
_LOW, _HIGH = round(_BLOCK * (1 - ROLL_OFF) / 2), round(_BLOCK * (1 + ROLL_OFF) / 2)
_WEIGHTS = np.sin(np.linspace(0, np.pi, _HIGH - _LOW, endpoint=False), dtype=np.float32)
_REMEMBERED = 15


def timing_tones(samples: Array, oversampling: int) -> Array:
    """A multiple of exp(−j2πτ) for each block of 256 symbols."""
    length = _BLOCK * oversampling
    spectra = fft.fft(samples[: len(samples) // length * length].reshape(-1, length))
    upper, lower = spectra[:, _LOW:_HIGH], spectra[:, _LOW - _BLOCK : _HIGH - _BLOCK]
    return np.asarray(np.vecdot(lower, upper * _WEIGHTS), np.complex128)


def symbol_time(tones: Array, drift: float = 0.0) -> float:
    """τ at the first sample, from −½ to ½ symbol, if it grows by `drift` with every symbol."""
    return float(-np.angle(_steadied(tones, drift).sum()) / (2 * np.pi))


class Clock:
    """One transmitter's drift: the median over its latest bursts, weighted by their precision.

    Paths that beat slowly can mimic a drift in one burst, but not in most.
    """

    def __init__(self) -> None:
        self._measured: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED)

    def update(self, tones: Array) -> float:
        """Take in a burst's tones, and give the drift. It is positive for a fast receiver."""
        self._measured.append(_drift(tones))
        drifts, weights = np.array(sorted(self._measured)).T
        below = np.cumsum(weights)
        return float(drifts[np.searchsorted(below, below[-1] / 2)])


def _times(tones: Array) -> Array:
    return (np.arange(len(tones)) + 0.5) * _BLOCK


def _steadied(tones: Array, drift: float) -> Array:
    return np.asarray(tones * np.exp(2j * np.pi * drift * _times(tones)))


def _drift(tones: Array) -> tuple[float, float]:
    """The slope of τ, and the inverse of its standard error."""
    size = fft.next_fast_len(8 * len(tones))
    rates = fft.fftfreq(size, _BLOCK)
    drift = rates[np.argmax(np.abs(fft.ifft(tones, size)) * (np.abs(rates) <= MAX_DRIFT))]
    times = _times(tones) - _times(tones).mean()

    steady = _steadied(tones, drift)
    mean = steady.mean()
    if not abs(mean):
        return 0.0, 0.0
    lags = -(steady / mean).imag / (2 * np.pi)
    slope = lags @ times / (times @ times)
    variance = np.var(lags - slope * times) / (times @ times)
    # Where the burst says little, no drift is the better guess.
    drift = (drift + slope) / (1 + variance / (MAX_DRIFT / 4) ** 2)
    return float(np.clip(drift, -MAX_DRIFT, MAX_DRIFT)), float((variance + 1e-12) ** -0.5)
