"""Upconverts complex baseband to a real passband signal, as for a sound card."""

import math
from functools import cache

import numpy as np

from afdm_blocks.air.format.pulse import ROLL_OFF
from afdm_blocks.checks import Array

#: The polyphase interpolator's taps on each side, and its number of phases.
_HALF_TAPS, _PHASES = 12, 4096
#: Output samples computed at a time.
_CHUNK = 2**14


class Upconverter:
    """Resamples to `rate` and mixes up to `carrier`. The input may fill 3/4 of its sample rate.

    >>> passband = Upconverter(carrier=12e3, rate=48e3)
    >>> passband.add(np.ones(100, np.complex64), 16e3)[100:104].round(2) + 0
    array([ 1.,  0., -1.,  0.], dtype=float32)
    """

    def __init__(self, carrier: float, rate: float) -> None:
        if not carrier < rate / 2:
            raise ValueError(
                f"a carrier of {carrier:g} Hz needs more than {2 * carrier:g} samples a second: "
                "lower it, or raise rate="
            )
        self.carrier, self.rate = carrier, rate
        self._input_rate: float | None = None
        self._held = np.zeros(2 * _HALF_TAPS, np.complex64)
        self._taken = self.given = 0

    def check(self, sample_rate: float, oversampling: int) -> None:
        """Refuse a signal that would reach 0 Hz or the Nyquist frequency, and so alias."""
        width = (1 + ROLL_OFF) * sample_rate / oversampling
        room = 2 * min(self.carrier, self.rate / 2 - self.carrier)
        if width > room:
            raise ValueError(
                f"the signal is {width:,.0f} Hz wide, and {room:,.0f} Hz fit around a carrier of "
                f"{self.carrier:g} Hz at {self.rate:g} samples a second: with 256 subcarriers, "
                f"try --spacing {room / 512:.6g}"
            )

    def add(self, samples: Array, sample_rate: float) -> Array:
        """Take more input, and give the output samples that can now be computed."""
        if self._input_rate not in (None, sample_rate):
            raise ValueError("the sample rate changed, but a passband signal has only one")
        self._input_rate, step = sample_rate, sample_rate / self.rate
        held = np.concatenate([self._held, samples])
        first = self._taken - len(self._held)
        self._taken += len(samples)
        self._held = held[-2 * _HALF_TAPS - 2 :]
        windows = np.lib.stride_tricks.sliding_window_view(held, 2 * _HALF_TAPS)
        end = max(math.ceil((self._taken - _HALF_TAPS - 1) / step), self.given)
        out = np.empty(end - self.given, np.float32)
        for begin in range(0, len(out), _CHUNK):
            numbers = self.given + np.arange(begin, min(begin + _CHUNK, len(out)))
            latest, row = np.divmod(np.rint(numbers * step * _PHASES).astype(np.int64), _PHASES)
            base = np.einsum("ij,ij->i", windows[latest + 1 - _HALF_TAPS - first], _table()[row])
            turns = numbers * (self.carrier / self.rate) % 1
            out[begin : begin + _CHUNK] = (base * np.exp(2j * np.pi * turns)).real
        self.given = end
        return out

    def flush(self) -> Array:
        """The output for the samples that are still in the interpolator's delay line."""
        if self._input_rate is None:
            return np.empty(0, np.float32)
        return self.add(np.zeros(2 * _HALF_TAPS + 1, np.complex64), self._input_rate)


@cache
def _table() -> Array:
    """Kaiser-windowed sinc taps, oldest sample first. Row s is for a fraction s/_PHASES."""
    times = np.arange(_PHASES)[:, None] / _PHASES - np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1)
    window = np.i0(9 * np.sqrt(1 - (times / _HALF_TAPS) ** 2)) / np.i0(9)
    return np.asarray(np.sinc(times) * window, np.float32)
