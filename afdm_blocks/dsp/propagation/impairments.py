"""Hardware impairments on arrays: CFO, timing offset, SFO, phase noise and clipping.

Samples are complex64 of shape (frames, prefix + n), and `first` is the number of the first frame.
Time t counts samples through prefixes and frames, from the one after frame 0's prefix. Each
frame is computed alone, so the results do not depend on how a stream is cut into batches.
"""

import functools
import math

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.propagation.paths import (
    MAX_DELAY,
    MAX_PATHS,
    SINC_REACH,
    Paths,
    Taps,
    grid_taps,
)
from afdm_blocks.dsp.propagation.random_streams import generator

#: The shortest fractional delay whose interpolator needs no future sample.
CAUSAL_DELAY = SINC_REACH - 1

#: A drifting delay is rounded to this many steps per sample.
_STEPS = 4096
#: Frames whose phase noise comes from one generator.
_GROUP = 16


class History:
    """The last `length` samples of a stream: silence at its start and after lost frames."""

    def __init__(self, length: int) -> None:
        self._samples = np.zeros(length, np.complex64)
        self._next = 0

    def before(self, samples: Array, first: int) -> Array:
        """`samples` as one row with the history in front of it. The history moves on."""
        if first != self._next:
            self._samples[:] = 0
        stream = np.concatenate([self._samples, samples.reshape(-1)])
        self._samples = stream[samples.size :].copy()
        self._next = first + len(samples)
        return stream


def carrier_phasors(doppler: float, first: int, frames: int, n: int, prefix: int) -> Array:
    """exp(−j2πνt/n) at the first sample after each frame's prefix, with no drift at large t."""
    numbers = np.arange(first, first + frames)
    return Paths([1], [0], [doppler]).at_frames(numbers, n, prefix).gains[:, 0]


def shift_carrier(samples: Array, phasors: Array, doppler: float, prefix: int) -> Array:
    """x[t]·exp(−j2πνt/n), given that frame's `carrier_phasors`."""
    ramp = _ramp(doppler, samples.shape[1] - prefix, prefix)
    return _scale(samples, phasors.astype(np.complex64), ramp)


def delay(stream: Array, shape: tuple[int, ...], taps: Taps) -> Array:
    """The frames of that `shape` at the end of `stream`, through the filter of one delay."""
    start = len(stream) - math.prod(shape)
    out = np.zeros(shape, np.complex64)
    weights = taps.weights.astype(np.float32)
    _filter(stream.view(np.float32), 2 * (start - taps.delays), weights, out.view(np.float32))
    return out


def drift(stream: Array, shape: tuple[int, ...], prefix: int, lags: Array, rate: float) -> Array:
    """The frames of that `shape` at the end of `stream`, under a delay that changes steadily.

    Args:
        stream: History, then the frames. The history covers the longest delay plus `SINC_REACH`.
        shape: (frames, prefix + n).
        prefix: In samples.
        lags: Shape (frames, 2): the delay at the start of each prefix, and at its end. No delay
            is below `CAUSAL_DELAY`.
        rate: The growth of the delay from one sample to the next, after the prefix.
    """
    out = np.empty(shape, np.complex64)
    _resample(stream, prefix, lags, rate, _interpolators(), out)
    return out


class PhaseWalk:
    """A Wiener phase that is 0 before the stream, with steps of `variance` rad² per sample.

    A frame's steps are keyed by the seed and its number. Lost frames count as one larger step.
    """

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._phase = 0.0
        self._next = 0

    def phasors(self, first: int, frames: int, length: int, variance: float) -> Array:
        """exp(jφ[t]) for the next frames: complex64, shape (frames, length)."""
        if first != self._next:
            spread = math.sqrt(variance * length * abs(first - self._next))
            self._phase += generator(self._seed, "phase gap", first).normal(0, spread)
        self._next = stop = first + frames

        skipped = first % _GROUP
        steps = np.empty((skipped + frames, length), np.float32)
        for start in range(first - skipped, stop, _GROUP):
            rng = generator(self._seed, "phase noise", start // _GROUP)
            rng.standard_normal(dtype=np.float32, out=steps[start - first + skipped :][:_GROUP])
        phases = steps[skipped:]
        self._phase = _accumulate(phases, math.sqrt(variance), self._phase)
        out = np.empty(phases.shape, np.complex64)
        out.real, out.imag = np.cos(phases), np.sin(phases)
        return out


@kernel
def multiply(samples: Array, factors: Array) -> Array:
    """The product of two arrays of one shape, rounded alike whatever the number of rows."""
    out = np.empty_like(samples)
    for frame in range(len(samples)):
        for m in range(samples.shape[1]):
            out[frame, m] = samples[frame, m] * factors[frame, m]
    return out


@kernel
def clip(samples: Array, limit: float) -> Array:
    """x·min(1, limit/|x|): the magnitude is limited and the phase kept."""
    out = samples.copy()
    for frame in range(len(samples)):
        for m in range(samples.shape[1]):
            x = np.complex128(samples[frame, m])
            power = x.real * x.real + x.imag * x.imag
            if power > limit * limit:
                out[frame, m] = x * (limit / math.sqrt(power))
    return out


def rotated_paths(paths: Paths, phasors: Array, doppler: float = 0.0) -> Paths:
    """`paths`, with a row of gains per frame, followed by a carrier offset with these `phasors`."""
    gains = _scale(paths.gains.copy(), phasors.astype(complex), np.ones(len(paths), complex))
    return Paths(gains, paths.delays, paths.dopplers + doppler)


def delayed_paths(paths: Paths, taps: Taps, n: int) -> Paths:
    """`paths`, with a row of gains per frame, followed by the filter of one delay.

    Each tap of the filter makes a copy of each path, because two windowed sincs in a row differ
    at the band's edge from one with the sum of their delays.
    """
    count, longest = len(taps.delays), paths.delays.max() + taps.delays.max()
    if len(paths) * count > MAX_PATHS or longest > MAX_DELAY:
        raise ValueError(
            f"the delayed channel has {len(paths) * count} paths and delays up to {longest:g}, "
            f"past the limits of {MAX_PATHS} and {MAX_DELAY}: use a shorter or a whole delay, "
            "or the channel model's delay_offset"
        )
    # A later sample left the channel earlier, before each path had turned as far.
    turns = np.exp(2j * np.pi / n * (paths.dopplers[..., None] * taps.delays))
    gains, shape = paths.gains.repeat(count, axis=-1), (*paths.delays.shape[:-1], -1)
    factors = np.broadcast_to((taps.weights * turns).reshape(shape), gains.shape)
    return Paths(
        multiply(gains, factors.copy()),
        (paths.delays[..., None] + taps.delays).reshape(shape),
        paths.dopplers.repeat(count, axis=-1),
    )


@functools.lru_cache(maxsize=16)
def _ramp(doppler: float, n: int, prefix: int) -> Array:
    return np.asarray(np.exp(-2j * np.pi * doppler / n * np.arange(-prefix, n)), np.complex64)


@functools.cache
def _interpolators() -> Array:
    """Row s delays by s/_STEPS, oldest sample first. Gain is 1 at DC, so a tone keeps its level."""
    table = np.zeros((_STEPS, 2 * SINC_REACH))
    taps = grid_taps(np.arange(_STEPS) / _STEPS)
    table[taps.paths, SINC_REACH - taps.delays] = taps.weights
    return np.asarray(table / table.sum(axis=1, keepdims=True), np.float32)


@kernel
def _scale(values: Array, by_row: Array, by_column: Array) -> Array:
    out = np.empty_like(values)
    for row in range(len(values)):
        for column in range(values.shape[1]):
            out[row, column] = values[row, column] * (by_row[row] * by_column[column])
    return out


@kernel
def _filter(stream: Array, starts: Array, weights: Array, out: Array) -> None:
    length = out.shape[1]
    for frame in range(len(out)):
        row = out[frame]
        for tap in range(len(weights)):
            source, weight = stream[starts[tap] + frame * length :], weights[tap]
            for m in range(length):
                row[m] += weight * source[m]


@kernel
def _resample(
    stream: Array, prefix: int, lags: Array, rate: float, table: Array, out: Array
) -> None:
    now = len(stream) - out.size
    for frame in range(len(out)):
        early, late = lags[frame]
        for m in range(-prefix, out.shape[1] - prefix):
            lag = late + m * (rate if m >= 0 else (late - early) / prefix)
            steps = int(lag * _STEPS + 0.5)
            weights, window = table[steps % _STEPS], stream[now - steps // _STEPS - SINC_REACH :]
            real = imag = np.float32(0)
            for tap in range(2 * SINC_REACH):
                real += weights[tap] * window[tap].real
                imag += weights[tap] * window[tap].imag
            out[frame, prefix + m] = complex(real, imag)
            now += 1


@kernel
def _accumulate(steps: Array, size: float, phase: float) -> float:
    """Replace each step by the phase after it, and give the last phase."""
    for frame in range(len(steps)):
        phase %= 2 * math.pi
        for m in range(steps.shape[1]):
            phase += size * steps[frame, m]
            steps[frame, m] = phase
    return phase
