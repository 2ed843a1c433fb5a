"""A tapped delay line whose gains change with every sample: y[n] = Σ g_k(n)·x(n − τ_k)."""

from collections.abc import Sequence

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.propagation.stream.interpolation import (
    REACH,
    convolve,
    kaiser_sinc,
    latency_for,
)
from afdm_blocks.dsp.propagation.stream.segments import Segments
from afdm_blocks.dsp.propagation.stream.tap_gains import SEGMENT, TapGains

#: Samples that pass through all the taps before the next ones do, so that they stay in the cache.
_TILE = 1024


class Multipath:
    """The taps of all `groups`, each later by `offset` samples. The cost is per tap, not per delay.

    Attributes:
        latency: The whole samples that are added to every delay, to make the interpolator causal.
    """

    def __init__(self, groups: Sequence[TapGains], offset: float) -> None:
        delays = np.concatenate([each.delays for each in groups]) + offset
        self.latency = latency_for(delays)
        self._length = length = int(delays.max()) + self.latency + REACH + 1
        #: The input so far ends at `_filled`, and sample number `_next` follows it.
        self._buffer, self._filled, self._next = np.zeros(length, np.complex64), length, 0
        self._groups = [_Group(each, length - self.latency - offset) for each in groups]

    def process(self, samples: Array, first: int) -> Array:
        """The output for the samples from number `first` on."""
        if lost := first - self._next:
            self._append(np.zeros(lost if 0 < lost < self._length else self._length, np.complex64))
        parts, self._next = self._append(samples).view(np.float32), first + len(samples)
        out = np.zeros(len(samples), np.complex64)
        for group in self._groups:
            group.add(parts, first, out.view(np.float32))
        return out

    def _append(self, samples: Array) -> Array:
        """`samples` with the history in front. A long history is moved only now and then."""
        start, stop = self._filled - self._length, self._filled + len(samples)
        if stop > len(self._buffer):
            history, start, stop = self._buffer[start : self._filled], 0, stop - start
            if len(self._buffer) < stop + self._length:
                self._buffer = np.empty(stop + self._length, np.complex64)
            self._buffer[: self._length] = history
        self._buffer[stop - len(samples) : stop], self._filled = samples, stop
        return self._buffer[start:stop]


class _Group:
    """Taps whose gains share their knots. A tap without delay would read the stream at `now`."""

    def __init__(self, gains: TapGains, now: float) -> None:
        whole, fractions = np.divmod(now - gains.delays, 1)
        self._fractional, self._taps = fractions != 0, kaiser_sinc(fractions)
        self._oldest = whole.astype(np.int64) - (REACH - 1) * self._fractional
        self._stride, self._knots = gains.stride, Segments(gains.segment, SEGMENT)

    def add(self, parts: Array, first: int, out: Array) -> None:
        stride, most = self._stride, SEGMENT * self._stride
        for done in range(0, len(out) // 2, most):
            own = out[2 * done : 2 * (done + most)]
            knot, phase = divmod(first + done, stride)
            knots = self._knots.take(knot, knot + (phase + len(own) // 2 - 1) // stride + 4)
            taps = self._oldest + done, self._fractional, self._taps
            _add_taps(parts, *taps, np.ascontiguousarray(knots), stride, phase, own)


@kernel
def _add_taps(
    parts: Array,
    oldest: Array,
    fractional: Array,
    taps: Array,
    knots: Array,
    stride: int,
    phase: int,
    out: Array,
) -> None:
    """Add each tap to `out`, whose first sample is `phase` samples after the second knot."""
    filtered, sums = np.empty(2 * _TILE, np.float32), np.empty((2, _TILE), np.float32)
    real, imag = sums[0], sums[1]
    for begin in range(0, len(out) // 2, _TILE):
        size = min(_TILE, len(out) // 2 - begin)
        real[:] = imag[:] = 0
        for tap in range(len(oldest)):
            source = parts[2 * (oldest[tap] + begin) :]
            if fractional[tap]:
                convolve(source, taps[tap], filtered[: 2 * size])
                source = filtered
            _add_faded(source, knots[tap], stride, phase + begin, real[:size], imag)
        for i in range(size):
            out[np.uint64(2 * (begin + i))] += real[i]
            out[np.uint64(2 * (begin + i) + 1)] += imag[i]


@kernel
def _add_faded(
    parts: Array, knots: Array, stride: int, phase: int, real: Array, imag: Array
) -> None:
    """Add the samples times the gain, which is the cubic through the four nearest knots."""
    knot, phase = divmod(phase, stride)
    done, step, half, sixth = 0, np.float32(1 / stride), np.float32(1 / 2), np.float32(1 / 6)
    while done < len(real):
        g0 = knots[knot + 1]
        before, after, far = knots[knot] - g0, knots[knot + 2] - g0, knots[knot + 3] - g0
        g2 = (before + after) * half
        g3 = (far - before) * sixth - after * half
        g1 = after - g2 - g3
        count = min(stride - phase, len(real) - done)
        for i in range(count):
            t, at = np.float32(np.int32(phase + i)) * step, np.uint64(done + i)
            a = g0.real + t * (g1.real + t * (g2.real + t * g3.real))
            b = g0.imag + t * (g1.imag + t * (g2.imag + t * g3.imag))
            x, y = parts[np.uint64(2) * at], parts[np.uint64(2) * at + np.uint64(1)]
            real[at] = real[at] + a * x - b * y
            imag[at] = imag[at] + a * y + b * x
        done, knot, phase = done + count, knot + 1, 0
