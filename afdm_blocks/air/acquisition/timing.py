"""Timing recovery: the symbol timing, the sample clock offset (SFO), and the frames' FFT windows.

The spectrum of shaped symbols repeats at the symbol rate, so X(f)·X*(f − 1) over the roll-off has
the phase −2πτ, where τ is the time at which samples hold the most energy. That is so for any data
and any carrier phase, and needs no knowledge of the channel.
"""

from functools import cache

import numpy as np
from scipy import fft

from afdm_blocks.air.estimation.any_waveform import path_grid, pilot_responses
from afdm_blocks.air.estimation.delay_profile import REACH, misalignment_cost, window_shift
from afdm_blocks.air.format.header import Header
from afdm_blocks.air.format.preamble import PREAMBLE_LENGTH
from afdm_blocks.air.format.pulse import ROLL_OFF, matched
from afdm_blocks.checks import Array

#: The largest SFO that is searched for. "Drift" in this package is the SFO as a fraction.
MAX_DRIFT = 250e-6

_BLOCK = 256
#: Sub-bands of the roll-off. Multipath can cancel the sum over all of it, but not each part's.
_PARTS = 4
#: The timing tone's SFO is trusted if its line holds this fraction of the power, and it is small.
_MIN_COHERENCE, _SMALL_DRIFT = 0.9, 40e-6
#: The step between candidate SFOs, in symbols of drift over a burst, and the most candidates.
_DRIFT_STEP, _MAX_CANDIDATES = 0.25, 129
#: A candidate whose `misalignment_cost` is within this of the minimum counts as equally likely.
_COST_MARGIN = 0.35
#: `misalignment_cost` takes a multiple of this many frames.
_PROFILES = 8
#: The tracker compares tones so many blocks apart. More would be ambiguous within `MAX_DRIFT`.
_LAG = 7
#: The blocks that the tracker averages over, and the transmitters that it remembers.
_MEMORY, _TRANSMITTERS = 4096, 8


@cache
def _weights(rolloff: float) -> Array:
    """A weight for each bin of the roll-off."""
    count = _PARTS * round(_BLOCK * rolloff / _PARTS)
    return np.asarray(np.sin(np.linspace(0, np.pi, count, endpoint=False), dtype=np.float32))


def timing_tones(samples: Array, oversampling: int, rolloff: float = ROLL_OFF) -> Array:
    """The timing tone, proportional to exp(−j2πτ): (blocks of 256 symbols, sub-bands)."""
    length, weights = _BLOCK * oversampling, _weights(rolloff)
    low, high = (_BLOCK - len(weights)) // 2, (_BLOCK + len(weights)) // 2
    spectra = fft.fft(samples[: len(samples) // length * length].reshape(-1, length))
    upper, lower = spectra[:, low:high] * weights, spectra[:, low - _BLOCK : high - _BLOCK]
    shape = (len(spectra), _PARTS, -1)
    return np.asarray(np.vecdot(lower.reshape(shape), upper.reshape(shape)), np.complex128)


def symbol_time(tones: Array, drift: float = 0.0) -> float:
    """τ at the first sample, from −½ to ½ symbol, if it grows by `drift` with every symbol."""
    phasors = np.exp(2j * np.pi * drift * _BLOCK * (np.arange(len(tones)) + 0.5))
    return float(-np.angle((phasors @ tones).sum()) / (2 * np.pi))


def clock_drift(tones: Array) -> float:
    """The SFO: the growth of τ per symbol. It is positive for a receiver whose clock is fast.

    Two paths with different Dopplers put a line on each side of the SFO's, which may be the weakest
    of the three. So this finds the centre of symmetry of the tone's spectrum, not its peak.
    """
    size = len(power := _spectrum(tones))
    symmetry = fft.irfft(fft.rfft(power) ** 2, size)
    step = 1 / (2 * size * _BLOCK)
    most = int(MAX_DRIFT / step)
    best = int(symmetry[np.arange(-most, most + 1)].argmax()) - most
    return min(max(_peak(symmetry, best) * step, -MAX_DRIFT), MAX_DRIFT)


class ClockTracker:
    """The SFO of each transmitter, averaged over bursts that are too short to show it alone."""

    def __init__(self) -> None:
        self._turns: dict[int, complex] = {}

    def update(self, transmitter: int, tones: Array) -> float:
        """Take the `timing_tones` of a burst, and give its transmitter's SFO so far."""
        earlier = self._turns.pop(transmitter, 0j) * (1 - 1 / _MEMORY) ** len(tones)
        self._turns[transmitter] = turn = earlier + complex(np.vdot(tones[_LAG:], tones[:-_LAG]))
        if len(self._turns) > _TRANSMITTERS:
            del self._turns[next(iter(self._turns))]
        drift = float(np.angle(turn)) / (2 * np.pi * _LAG * _BLOCK)
        return min(max(drift, -MAX_DRIFT), MAX_DRIFT)


def line_fraction(tones: Array, drift: float) -> float:
    """The fraction of the tones' power, noise excluded, that lies in the line of that SFO."""
    line = np.exp(2j * np.pi * drift * _BLOCK * np.arange(len(tones))) @ tones
    steady = max(np.abs(np.vecdot(tones[:-1].T, tones[1:].T)).sum(), np.vdot(tones, tones).real / 2)
    return float(np.vdot(line, line).real / (len(tones) * steady + 1e-300))


def far_drift(tones: Array, near: float) -> float | None:
    """An SFO beyond `MAX_DRIFT`, if the tones form a single line there and not at `near`."""
    if abs(near) < MAX_DRIFT and line_fraction(tones, near) > 0.5:
        return None
    size = len(power := _spectrum(tones))
    best = (int(power.argmax()) + size // 2) % size - size // 2
    drift = _peak(power, best) / (size * _BLOCK)
    resolved = abs(drift) > MAX_DRIFT + 0.1 / (len(tones) * _BLOCK)
    return drift if resolved and line_fraction(tones, drift) > 0.75 else None


def _spectrum(tones: Array) -> Array:
    spectra = fft.ifft(tones.T, fft.next_fast_len(8 * len(tones)))
    return np.asarray((spectra.real**2 + spectra.imag**2).sum(axis=0))


def _peak(values: Array, best: int) -> float:
    """The position of the peak near index `best`, by parabolic interpolation."""
    before, peak, after = values[np.arange(best - 1, best + 2)]
    curvature = 2 * peak - before - after
    return float(
        best + min(max((after - before) / (2 * curvature), -0.5), 0.5) if curvature > 0 else best
    )


def cut_frames(
    samples: Array,
    oversampling: int,
    header: Header,
    start: float,
    tones: Array,
    drift: float,
    is_known: bool = False,
) -> tuple[Array, float]:
    """Return the frames (frames, prefix + n), and the SFO that they were resampled with.

    Args:
        samples: Conditioned samples, from just before the burst.
        oversampling: Samples per symbol.
        header: The burst's header.
        start: The burst's start according to the preamble, in symbols from the first sample.
        tones: The `timing_tones` of the samples.
        drift: The SFO estimated from the tones.
        is_known: Whether that SFO is to be taken as it is, without a check against the pilots.
    """
    count = header.frames
    length, compared = count * header.layout.frame_length, count - count % _PROFILES

    def symbols(drift: float, late: float = 0.0) -> Array:
        # The preamble gives the integer timing, at its middle, and the tones give the fraction.
        rough = start - drift * PREAMBLE_LENGTH / 2
        time = rough + (symbol_time(tones, drift) - rough + 0.5) % 1 - 0.5 + late
        first = time + (PREAMBLE_LENGTH - REACH) / (1 - drift)
        return matched(samples, oversampling, first, drift, length + 2 * REACH, header.rolloff)

    def frames(stream: Array, shift: int = 0) -> Array:
        return stream[REACH + shift :][:length].reshape(count, -1)

    stream = symbols(drift)
    responses = pilot_responses(frames(stream), header)
    is_trusted = is_known or (
        abs(drift) < _SMALL_DRIFT and line_fraction(tones, drift) > _MIN_COHERENCE
    )
    if compared and not is_trusted and abs(drift) <= MAX_DRIFT:
        late = pilot_responses(frames(symbols(drift, 0.5))[:compared], header)
        span = compared * header.layout.frame_length
        if (likeliest := _likeliest_drift(responses[:compared], late, drift, span)) != drift:
            drift, stream = likeliest, symbols(likeliest)
            responses = pilot_responses(frames(stream), header)
    return frames(stream, window_shift(responses, path_grid(header))), drift


def _likeliest_drift(on_time: Array, half_late: Array, measured: float, length: int) -> float:
    """The SFO that best aligns the delay profile. The measured one and 0 are preferred."""
    most = min(MAX_DRIFT, REACH / length)
    count = min(_MAX_CANDIDATES, 2 * int(most * length / _DRIFT_STEP) + 3)
    drifts = np.concatenate([[measured, 0], np.linspace(-most, most, count)])
    costs = misalignment_cost(on_time, half_late, (drifts - measured) * length)
    favoured = int(costs[0] > costs[1] + _COST_MARGIN / 4)
    return float(
        drifts[favoured if costs[favoured] < costs.min() + _COST_MARGIN else costs.argmin()]
    )
