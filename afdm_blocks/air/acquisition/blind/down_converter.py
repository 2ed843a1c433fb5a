"""A digital down-converter: to a centred signal with a whole number of samples per symbol."""

import cmath
import math
from functools import lru_cache

import numpy as np

from afdm_blocks.air.acquisition.blind.hypothesis import Hypothesis
from afdm_blocks.air.acquisition.sample_buffer import LARGEST, invalid_indices
from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.propagation.stream.interpolation import weigh

#: The filter is cut off at the symbol rate. With this reach to each side, in symbols, it is flat
#: over the signal and 75 dB down on what would alias onto it. The matched filter does the rest.
_REACH, _KAISER = 5, 7.5
#: Times are rounded to at least this many steps per symbol.
_STEPS = 1024
#: Samples that are rotated by one table of phasors, and share an estimate of the DC offset.
_RUN = 256
#: Symbols over which the DC offset is averaged.
_DC_SYMBOLS = 2**17


class DownConverter:
    """Removes DC, spectral inversion and the carrier, and resamples, for chunks of any size.

    Output m is the signal at the time of input m·`step`. An invalid input makes one output NaN.

    Args:
        dc: The DC offset to begin with. None learns it from the first samples.

    >>> tone = np.exp(-2j * np.pi * 0.3 * np.arange(500)).astype(np.complex64)
    >>> out = DownConverter(Hypothesis(5.0, 0.3, mirrored=True), 2, dc=0).whole(tone)
    >>> len(out), np.allclose(out[20:-20], 1, atol=1e-3)
    (200, True)
    """

    def __init__(self, signal: Hypothesis, oversampling: int, dc: complex | None = None) -> None:
        self.step = signal.period / oversampling
        self._signal, self._table = signal, _table(signal.period)
        self._phasors = np.exp(-2j * np.pi * signal.frequency * np.arange(_RUN)).astype(
            np.complex64
        )
        #: The DC offset, and the sum and the energy of the present run.
        self._dc = np.array([dc or 0, 0, 0], np.complex128)
        self._averaging = (_RUN / (_DC_SYMBOLS * signal.period), dc is None)
        self._reach = self._table.shape[1] // 2
        self._held = np.zeros((2, self._reach), np.float32)
        self._taken = self._given = 0
        self._invalid_outputs = np.empty(0, np.int64)

    def feed(self, samples: Array) -> Array:
        """The outputs that these inputs complete."""
        samples, signal = np.ascontiguousarray(samples, np.complex64), self._signal
        kept = self._held.shape[1]
        held = np.empty((2, kept + len(samples)), np.float32)
        held[:, :kept], self._held = self._held, held
        carrier = (signal.frequency, -1.0 if signal.mirrored else 1.0, self._phasors)
        parts = held[0, kept:], held[1, kept:]
        if _mix(samples, self._taken, *carrier, self._dc, *self._averaging, *parts):
            inputs = self._taken + invalid_indices(samples)
            self._invalid_outputs = np.append(
                self._invalid_outputs, (inputs / self.step).astype(np.int64)
            )
        self._taken += len(samples)
        return self._resample(self._taken - self._reach - 1, self._taken)

    def finish(self) -> Array:
        """The last outputs, as if silence followed."""
        self._held = np.pad(self._held, ((0, 0), (0, self._reach + 1)))
        return self._resample(self._taken, self._taken + self._reach + 1)

    def whole(self, samples: Array) -> Array:
        return np.concatenate([self.feed(samples), self.finish()])

    def _resample(self, until: int, held_stop: int) -> Array:
        out = np.empty(max(0, math.ceil(until / self.step) - self._given), np.complex64)
        origin = held_stop - self._held.shape[1]
        _filter(self._held[0], self._held[1], origin, self._table, self._given, self.step, out)
        due = self._invalid_outputs < self._given + len(out)
        out[np.maximum(self._invalid_outputs[due] - self._given, 0)] = np.nan
        self._invalid_outputs, self._given = self._invalid_outputs[~due], self._given + len(out)
        self._held = self._held[:, -2 * self._reach - 2 :].copy()
        return out


@lru_cache(8)
def _table(period: float) -> Array:
    """The polyphase filter. Row s has the taps, oldest sample first, for a delay of s/rows."""
    rows, reach = math.ceil(_STEPS / period), 4 * math.ceil(_REACH * period / 4)
    times = np.arange(rows)[:, None] / rows - np.arange(1 - reach, reach + 1)
    window = np.i0(_KAISER * np.sqrt(1 - (times / reach) ** 2)) / np.i0(_KAISER)
    return np.asarray(2 / period * np.sinc(2 * times / period) * window, np.float32)


@kernel
def _mix(
    samples: Array,
    first: int,
    frequency: float,
    sign: float,
    phasors: Array,
    dc: Array,
    share: float,
    learning: bool,
    real: Array,
    imag: Array,
) -> int:
    """Remove DC and mix to 0 Hz. Invalid samples become 0, and their number is returned."""
    done = invalid = 0
    while done < len(samples):
        run, skipped = divmod(first + done, _RUN)
        source, rotation = samples[done : done + _RUN - skipped], phasors[skipped:]
        reals, imags = real[done:], imag[done:]
        factor = np.complex64(cmath.exp(-2j * math.pi * (frequency * _RUN * run % 1)))
        offset, total, flip = np.complex64(dc[0]), dc[1], np.float32(sign)
        energy = dc[2].real
        for i in range(len(source)):
            x = source[i] - offset
            energy += source[i].real * source[i].real + source[i].imag * source[i].imag
            if not (abs(source[i].real) < LARGEST and abs(source[i].imag) < LARGEST):
                x, invalid = np.complex64(0), invalid + 1
            total += x
            y = np.complex64(complex(x.real, flip * x.imag)) * (factor * rotation[i])
            reals[i], imags[i] = y.real, y.imag
        done, dc[1], dc[2] = done + len(source), total, energy
        if skipped + len(source) == _RUN:
            weight = max(share, 1 / (run + 1)) if learning else share
            # An offset far above the samples is left by a glitch, and would take long to decay.
            is_stale = 0 < 100 * energy / _RUN < abs(dc[0]) ** 2
            dc[0], dc[1], dc[2] = 0 if is_stale else dc[0] + weight / _RUN * total, 0, 0
    return invalid


@kernel
def _filter(
    real: Array, imag: Array, origin: int, table: Array, first: int, step: float, out: Array
) -> None:
    rows, reach = len(table), table.shape[1] // 2
    for m in range(len(out)):
        time = (first + m) * step + 0.5 / rows
        latest = int(time)
        row = min(int((time - latest) * rows), rows - 1)
        out[m] = weigh(real, imag, latest + 1 - reach - origin, table, row)
