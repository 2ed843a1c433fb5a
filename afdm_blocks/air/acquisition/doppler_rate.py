"""The Doppler rate: a carrier that moves steadily during a burst, as in a satellite's pass.

A rate is in cycles per symbol, per symbol. It matters at low symbol rates, where bursts are long
and subcarriers close.
"""

import numpy as np
from scipy import fft

from afdm_blocks.air.estimation.any_waveform import pilot_responses
from afdm_blocks.air.format.burst import pilot_phases
from afdm_blocks.air.format.header import Header
from afdm_blocks.checks import Array

#: A carrier that moves by fewer subcarriers in a burst is left to the channel estimator.
_LEAST_MOVE = 0.15
#: The prefixes' tone must have this many times the power that noise would give it.
_SIGNIFICANT = 6
#: The pilots' strongest delay–Doppler cells, and the rates tried to each side of the first guess.
_CELLS, _TRIALS = 8, 40


def rough_rate(frames: Array, header: Header) -> float:
    """The rate that the prefixes show, or 0 if it is small or in doubt.

    A prefix and the frame's end differ by the phase of the CFO, so over the frames that
    difference is a tone whose frequency is the rate. It holds up to half a subcarrier a frame.
    """
    layout, count = header.layout, len(frames)
    phasors = np.vecdot(frames[:, : layout.prefix], frames[:, layout.n :])
    power = np.abs(fft.fft(phasors, size := 32 * count)) ** 2
    step = ((int(power.argmax()) + size // 2) % size - size // 2) / size
    if abs(step) * count < _LEAST_MOVE or power.max() < _SIGNIFICANT * power.mean():
        return 0.0
    return step / layout.n / layout.frame_length


def residual_rate(frames: Array, header: Header) -> tuple[float, float]:
    """The small rate whose removal makes the pilots' Doppler spectrum sharpest, and how sharp."""
    steps = np.arange(-_TRIALS, _TRIALS + 1) / (3 * len(frames) ** 2)
    scores = sharpness(frames, header, steps)
    return float(steps[scores.argmax()]) / header.layout.frame_length**2, float(scores.max())


def sharpness(frames: Array, header: Header, steps: Array) -> Array:
    """The sum of the pilots' squared Doppler spectra, once each of `steps` is removed.

    A step is a rate in cycles per frame, per frame.
    """
    count = len(frames)
    cells = pilot_responses(frames, header).reshape(count, -1).T * pilot_phases(count).conj()
    cells = cells[np.argsort(np.vecdot(cells, cells).real)[-_CELLS:]]
    chirps = np.exp(-1j * np.pi * np.outer(steps, np.arange(count) ** 2)).astype(np.complex64)
    spectra = fft.fft(chirps[:, None] * cells.astype(np.complex64), 2 * count)
    return np.asarray((np.abs(spectra) ** 4).sum(axis=(1, 2)))


def without_rate(samples: Array, rate: float, first: float, period: float) -> Array:
    """Samples with that rate removed. They begin `first` symbols after the CFO was measured."""
    cycles = rate / 2 * (first + np.arange(samples.size) / period) ** 2
    angles = (-2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    return np.asarray(samples * (np.cos(angles) + 1j * np.sin(angles)).reshape(samples.shape))
