"""The root-raised-cosine pulse, as a filter that can be read at any time."""

from functools import cache

import numpy as np

from afdm_blocks.dsp.checks import Array, whole
from afdm_blocks.dsp.jit import kernel

#: A wide roll-off keeps a fractional delay to about four taps, and the equalizer fast.
ROLL_OFF = 0.5
#: The pulse reaches this many symbols to each side.
SPAN = 6
DEFAULT_OVERSAMPLING = 2

#: Times are rounded to about this many steps a symbol.
_STEPS = 1024


def check_oversampling(oversampling: int) -> int:
    return whole("oversampling", oversampling, 2, 8)


def pulse(times: Array) -> Array:
    """p(t) for t in symbols. Its square integrates to 1."""
    b = ROLL_OFF
    edges = np.sinc(b * times + 0.25) * np.cos(np.pi * (times + 0.25))
    edges += np.sinc(b * times - 0.25) * np.cos(np.pi * (times - 0.25))
    return np.asarray(((1 - b) * np.sinc((1 - b) * times) + b * edges) * (np.abs(times) < SPAN))


def filter_at(
    samples: Array, rate: int, start: float, step: float, numbers: range, first: int = 0
) -> Array:
    """Σ samples[i]·p((t − i)/rate)/rate at t = start + m·step, for each m of `numbers`.

    At `rate` 1 this shapes symbols. At the oversampling it is the matched filter, and gives the
    symbols back. `first` is the i of the first of `samples`, and beyond both ends is silence.

    >>> shaped = filter_at(np.array([0, 1j, -1], np.complex64), 1, -8, 0.5, range(40))
    >>> np.allclose(filter_at(shaped, 2, 16, 2, range(3)), [0, 1j, -1], atol=5e-3)
    True
    """
    out = np.empty(len(numbers), np.complex64)
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    _filter(parts, _table(rate), float(start), float(step), numbers.start, first, out)
    return out


@cache
def _table(rate: int) -> Array:
    """Row s has the weights, oldest sample first, for a time s/rows past a sample."""
    fractions = np.arange(_STEPS // rate)[:, None] / (_STEPS // rate)
    places = np.arange(1 - SPAN * rate, SPAN * rate + 1)
    return np.asarray(pulse((fractions - places) / rate) / rate, np.float32)


@kernel
def _filter(
    parts: Array, table: Array, start: float, step: float, number: int, first: int, out: Array
) -> None:
    rows, taps = table.shape
    for m in range(len(out)):
        whole, row = divmod(int(np.floor((start + (number + m) * step) * rows + 0.5)), rows)
        oldest = whole + 1 - taps // 2 - first
        weights = table[row]
        real = imag = np.float32(0)
        for tap in range(max(0, -oldest), min(taps, len(parts) // 2 - oldest)):
            weight, place = weights[np.uint64(tap)], np.uint64(2 * (oldest + tap))
            real += weight * parts[place]
            imag += weight * parts[place + np.uint64(1)]
        out[m] = complex(real, imag)
