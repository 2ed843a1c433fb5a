"""The root-raised-cosine pulse: shaping and matched filtering, at any timing."""

from functools import cache

import numpy as np

from afdm_blocks.checks import Array, real, whole
from afdm_blocks.dsp.jit import kernel

#: A wide roll-off keeps a fractional delay to about four taps, and the equalizer fast.
ROLL_OFF = 0.5
#: Version 3 has any roll-off from this up to that.
LEAST_ROLL_OFF = 0.15
#: At `ROLL_OFF` the pulse is truncated at this many symbols to each side.
SPAN = 6
DEFAULT_OVERSAMPLING = 2
#: The most samples per symbol, at a sample rate of the radio's own.
MAX_PERIOD = 4096

#: The phases of the polyphase filters, per symbol (approximately).
_STEPS = 1024
#: The matched filter keeps one phase while the timing drifts by up to this fraction of a symbol.
_HELD_DRIFT = 0.004
_LONGEST_RUN = 512


def check_oversampling(oversampling: int) -> int:
    return whole("oversampling", oversampling, 2, 8)


def check_rolloff(rolloff: float) -> float:
    hundredths = 100 * real("the roll-off", rolloff, LEAST_ROLL_OFF - 1e-9, ROLL_OFF + 1e-9)
    if abs(hundredths - round(hundredths)) > 1e-6:
        raise ValueError(f"the roll-off goes in steps of 0.01, such as 0.22, got {rolloff}")
    return round(hundredths) / 100


def span(rolloff: float) -> int:
    """The symbols to each side at which the pulse is truncated: a multiple of `SPAN`.

    That leaves less than −46 dB of its power outside its band.
    """
    return SPAN * (1 if rolloff == ROLL_OFF else 2 if rolloff >= 0.2 else 3)


def pulse(times: Array, rolloff: float = ROLL_OFF) -> Array:
    """p(t) for t in symbols. Its square integrates to 1."""
    b, is_inside = rolloff, np.abs(times) < span(rolloff)
    edges = np.sinc(b * times + 0.25) * np.cos(np.pi * (times + 0.25))
    edges += np.sinc(b * times - 0.25) * np.cos(np.pi * (times - 0.25))
    return np.asarray(((1 - b) * np.sinc((1 - b) * times) + b * edges) * is_inside)


def shaped(
    symbols: Array,
    start: float,
    step: float,
    numbers: range,
    first: int = 0,
    rolloff: float = ROLL_OFF,
) -> Array:
    """Σ symbols[i]·p(t − first − i) at t = start + m·step, for each m of `numbers`."""
    out = np.empty(len(numbers), np.complex64)
    parts = np.ascontiguousarray(symbols, np.complex64).view(np.float32)
    _shape(parts, _table(1, rolloff), float(start), float(step), numbers.start, first, out)
    return out


def matched(
    samples: Array,
    oversampling: int,
    start: float,
    drift: float,
    count: int,
    rolloff: float = ROLL_OFF,
) -> Array:
    """The matched filter's output at t = start + m/(1 − drift), in symbols from the first sample.

    Samples beyond both ends count as zero.

    >>> samples = shaped(np.array([0, 1j, -1]), -8, 0.5, range(40))
    >>> np.allclose(matched(samples, 2, 8, 0, 3), [0, 1j, -1], atol=5e-3)
    True
    """
    out = np.zeros(count, np.complex64)
    run = int(min(_LONGEST_RUN, _HELD_DRIFT / (abs(drift) + 1e-12)))
    times = float(start * oversampling), oversampling / (1 - drift)
    table = _table(oversampling, rolloff)
    _match(np.ascontiguousarray(samples, np.complex64), table, oversampling, *times, run, out)
    return out


@cache
def _table(rate: int, rolloff: float) -> Array:
    """The polyphase filter. Row s has the taps, oldest sample first, for a delay of s/rows."""
    fractions = np.arange(_STEPS // rate)[:, None] / (_STEPS // rate)
    taps = np.arange(1 - span(rolloff) * rate, span(rolloff) * rate + 1)
    return np.asarray(pulse((fractions - taps) / rate, rolloff) / rate, np.float32)


@kernel
def _weights_at(table: Array, time: float) -> tuple[int, int]:
    """The index of the oldest sample under the filter at `time`, and the filter's phase."""
    latest, row = divmod(int(np.floor(time * len(table) + 0.5)), len(table))
    return latest + 1 - table.shape[1] // 2, row


@kernel
def _shape(
    parts: Array, table: Array, start: float, step: float, number: int, first: int, out: Array
) -> None:
    for m in range(len(out)):
        oldest, row = _weights_at(table, start + (number + m) * step)
        oldest -= first
        real = imag = np.float32(0)
        for tap in range(max(0, -oldest), min(table.shape[1], len(parts) // 2 - oldest)):
            weight, place = table[np.uint64(row), np.uint64(tap)], np.uint64(2 * (oldest + tap))
            real += weight * parts[place]
            imag += weight * parts[place + np.uint64(1)]
        out[m] = complex(real, imag)


@kernel
def _match(
    samples: Array, table: Array, rate: int, start: float, step: float, run: int, out: Array
) -> None:
    """Filter in runs that share one phase, 12 taps of one branch at a time, so it vectorizes."""
    branch, weights = np.empty(run + 2 * SPAN, np.complex64), np.empty(2 * SPAN, np.float32)
    parts = branch.view(np.float32)
    for first in range(0, len(out), run):
        target = out[first : first + run].view(np.float32)
        middle = (len(target) // 2 - 1) / 2
        oldest, row = _weights_at(table, start + (first + middle) * step - middle * rate)
        for part in range(table.shape[1] // (2 * SPAN)):
            phase = part % rate + part // rate * rate * 2 * SPAN
            for i in range(len(branch)):
                place = oldest + phase + i * rate
                branch[i] = samples[np.uint64(place)] if 0 <= place < len(samples) else 0
            for tap in range(2 * SPAN):
                weights[tap] = table[row, phase + tap * rate]
            for i in range(len(target)):
                total = target[i]
                for tap in range(2 * SPAN):
                    total += weights[tap] * parts[i + 2 * tap]
                target[i] = total
