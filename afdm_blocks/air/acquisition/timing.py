"""Symbol timing and the sample clock, from the pulse's excess band.

The spectrum of shaped symbols repeats at the symbol rate, so X(f)·X*(f − 1) over the roll-off has
the phase −2πτ, where τ is the time at which samples hold the most energy. That is so for any data
and any carrier phase, and needs no knowledge of the channel.
"""

import numpy as np
from scipy import fft

from afdm_blocks.air.format.pulse import ROLL_OFF
from afdm_blocks.checks import Array

#: The largest error of the sample clock that is searched for.
MAX_DRIFT = 250e-6

_BLOCK = 256
_LOW, _HIGH = round(_BLOCK * (1 - ROLL_OFF) / 2), round(_BLOCK * (1 + ROLL_OFF) / 2)
_WEIGHTS = np.sin(np.linspace(0, np.pi, _HIGH - _LOW, endpoint=False), dtype=np.float32)
#: Multipath can cancel the sum over the whole roll-off, but not over each of its parts.
_PARTS = 4


def timing_tones(samples: Array, oversampling: int) -> Array:
    """Multiples of exp(−j2πτ): a row for each block of 256 symbols, a column for each part."""
    length = _BLOCK * oversampling
    spectra = fft.fft(samples[: len(samples) // length * length].reshape(-1, length))
    upper, lower = spectra[:, _LOW:_HIGH] * _WEIGHTS, spectra[:, _LOW - _BLOCK : _HIGH - _BLOCK]
    shape = (len(spectra), _PARTS, -1)
    return np.asarray(np.vecdot(lower.reshape(shape), upper.reshape(shape)), np.complex128)


def symbol_time(tones: Array, drift: float = 0.0) -> float:
    """τ at the first sample, from −½ to ½ symbol, if it grows by `drift` with every symbol."""
    turns = np.exp(2j * np.pi * drift * _BLOCK * (np.arange(len(tones)) + 0.5))
    return float(-np.angle((turns @ tones).sum()) / (2 * np.pi))


def clock_drift(tones: Array) -> float:
    """The growth of τ with every symbol. It is positive for a receiver whose clock is fast.

    Two paths that beat put a line on each side of the drift, which may be the weaker of the three.
    So this seeks the centre of the spectrum's symmetry, not its peak.
    """
    size = fft.next_fast_len(8 * len(tones))
    spectra = fft.ifft(tones.T, size)
    symmetry = fft.irfft(fft.rfft((spectra.real**2 + spectra.imag**2).sum(axis=0)) ** 2, size)
    step = 1 / (2 * size * _BLOCK)
    most = int(MAX_DRIFT / step)
    best = int(symmetry[np.arange(-most, most + 1)].argmax()) - most
    return min(max(_peak(symmetry, best) * step, -MAX_DRIFT), MAX_DRIFT)


def line_share(tones: Array, drift: float) -> float:
    """How much of the tones, their noise apart, is the steady line of that drift."""
    line = np.exp(2j * np.pi * drift * _BLOCK * np.arange(len(tones))) @ tones
    steady = max(np.abs(np.vecdot(tones[:-1].T, tones[1:].T)).sum(), np.vdot(tones, tones).real / 2)
    return float(np.vdot(line, line).real / (len(tones) * steady + 1e-300))


def far_drift(tones: Array, near: float) -> float | None:
    """A drift past `MAX_DRIFT`, if the tones are one line there and not at the drift `near`.

    Paths that beat give lines in pairs.
    """
    if abs(near) < MAX_DRIFT and line_share(tones, near) > 0.5:
        return None
    size = fft.next_fast_len(8 * len(tones))
    spectra = fft.ifft(tones.T, size)
    power = (spectra.real**2 + spectra.imag**2).sum(axis=0)
    best = (int(power.argmax()) + size // 2) % size - size // 2
    drift = _peak(power, best) / (size * _BLOCK)
    resolved = abs(drift) > MAX_DRIFT + 0.1 / (len(tones) * _BLOCK)
    return drift if resolved and line_share(tones, drift) > 0.75 else None


def _peak(values: Array, best: int) -> float:
    """The place of the top of the parabola through `best` and its neighbours."""
    before, peak, after = values[np.arange(best - 1, best + 2)]
    bend = 2 * peak - before - after
    return float(best + min(max((after - before) / (2 * bend), -0.5), 0.5) if bend > 0 else best)
