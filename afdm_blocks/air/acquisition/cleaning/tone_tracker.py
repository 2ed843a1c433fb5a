"""Tracking of tones from block to block, and their subtraction.

A tone is predicted from the blocks before, so no sample has to wait. The signal that gets into the
estimate is the price, and it falls as the memory grows. So each tone has Kalman filters of its
phase with several memories, and the one that predicts best is used. A sequential test of that
prediction against none decides whether the tone is subtracted, and when it has gone.
"""

import cmath
from typing import NamedTuple, Self

import numpy as np

from afdm_blocks.air.acquisition.cleaning.tone_search import Tone
from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel

#: The filters' memories in blocks. The last never changes its drift, which is 0 for most.
_MEMORIES = (5.0, 16.0, 64.0, 256.0, 1024.0)
#: The log-likelihood ratios at which a tone is confirmed, and at which it is dropped.
_CONFIRMED, _DROPPED = 75.0, -8.0
#: What an unconfirmed tone loses in each block, so that a false one does not stay for long.
_DOUBT = 0.08
#: A tone below this share of the power is let go, since tracking it would add more than it takes.
_HARMLESS = 1e-4
#: The log-likelihood ratios by which a shorter memory, and a longer one, must lead to take over.
_TO_SHORTER, _TO_LONGER = 8.0, 3.0
#: Fast filters of neighbouring tones would all correct one error, and diverge. So within so many
#: radians per block of a stronger tone, a tone may not use the first so many.
_NEAR, _FAST = 4.0, 2


class Tracks(NamedTuple):
    """The tracked tones, a row each. The first five have a column for each filter.

    Attributes:
        amplitudes, steps, drifts: As in `Tone`, predicted for the next block.
        covariances: Of the phase, step and drift: 00, 01, 02, 11, 12, 22. Then the magnitude's.
        leads: Each filter's cumulative sum against the `chosen` one.
        noise: The variance of a block's measurement over the block's power.
        evidence: The log-likelihood ratio for the tone, up to `_CONFIRMED`.
        active: Whether the tone is subtracted.
    """

    amplitudes: Array
    steps: Array
    drifts: Array
    covariances: Array
    leads: Array
    chosen: Array
    noise: Array
    evidence: Array
    active: Array

    @classmethod
    def of(cls, tone: Tone, blocks: int, power: float) -> Self:
        """The track of a tone that was fitted to so many blocks, with that `power` beside it."""
        m, is_sure = np.minimum(_MEMORIES, blocks), tone.is_sure(blocks)
        # The covariances at the start of a least-squares parabola, and of a straight line.
        curved = [9 / m, -36 / m**2, 60 / m**3, 192 / m**3, -360 / m**4, 720 / m**5, 1 / m]
        covariances = np.stack(curved, axis=1)
        covariances[-1] = 4 / blocks, -6 / blocks**2, 0, 12 / blocks**3, 0, 0, 1 / blocks
        filters = [np.full(len(m), each) for each in tone[:3]]
        chosen = len(m) - (3 if tone.drift else 1)
        test = min(tone.noise / power, 1.0), _CONFIRMED * is_sure, is_sure
        row = *filters, power * covariances, np.zeros(len(m)), chosen, *test
        return cls._make(np.array([each]) for each in row)

    @classmethod
    def none(cls) -> "Tracks":
        return cls.of(Tone(0j, 0.0, 0.0, 1.0), 1, 1.0).take([])

    def take(self, rows: Array | list[int]) -> "Tracks":
        return Tracks(*(each[rows] for each in self))

    def copy(self) -> "Tracks":
        return Tracks(*(each.copy() for each in self))

    def joined(self, other: "Tracks") -> "Tracks":
        return Tracks(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def best(self, values: Array) -> Array:
        """Each tone's value in its chosen filter."""
        return np.asarray(values[np.arange(len(values)), self.chosen])

    @property
    def alive(self) -> Array:
        return np.asarray(self.evidence > _DROPPED)


@kernel
def cancel(samples: Array, block: int, tracks: Tracks, out: Array) -> None:
    """Subtract the active tones, and advance `tracks` over each whole block."""
    waves = np.empty((len(tracks.chosen), block), np.complex64)
    for start in range(0, len(samples), block):
        source, rest = samples[start : start + block], out[start : start + block]
        for i in range(len(rest)):
            rest[i] = source[i]
        for t in range(len(waves)):
            if tracks.evidence[t] > _DROPPED:
                _fill(waves[t], tracks.steps[t, tracks.chosen[t]] / block)
            if tracks.active[t]:
                amplitude, wave = np.complex64(tracks.amplitudes[t, tracks.chosen[t]]), waves[t]
                for i in range(len(rest)):
                    rest[i] -= amplitude * wave[i]
        if len(rest) < block:
            return
        for t in range(len(waves)):
            if tracks.evidence[t] > _DROPPED:
                total, energy, wave = np.complex64(0), np.float32(0), waves[t]
                for i in range(block):
                    total += rest[i] * wave[i].conjugate()
                    energy += rest[i].real * rest[i].real + rest[i].imag * rest[i].imag
                # Over invalid samples the tone runs on as predicted.
                if energy < 1e30:
                    seen = total / block + tracks.active[t] * tracks.amplitudes[t, tracks.chosen[t]]
                    _update(tracks, t, seen, energy / block + 1e-9 * abs(seen) ** 2 + 1e-60)
                _advance(tracks, t)


@kernel
def _fill(wave: Array, radians: float) -> None:
    """A unit tone with phase 0 in the middle. The length is a power of two."""
    wave[0], done, turn = cmath.exp(-0.5j * radians * (len(wave) - 1)), 1, cmath.exp(1j * radians)
    while done < len(wave):
        factor, later = np.complex64(turn), wave[done : 2 * done]
        for i in range(done):
            later[i] = wave[i] * factor
        done, turn = 2 * done, turn * turn


@kernel
def _update(tracks: Tracks, t: int, seen: complex, power: float) -> None:
    """Judge tone `t` and correct its filters by the amplitude `seen` in a block of that `power`."""
    amplitudes, leads, chosen = tracks.amplitudes[t], tracks.leads[t], tracks.chosen[t]
    error, without = abs(seen - amplitudes[chosen]) ** 2, abs(seen) ** 2
    noise = max(tracks.noise[t] * power, min(error, without) / 3)
    tracks.noise[t] += (min(error, without) / power + 1e-12 - tracks.noise[t]) / 32
    gain = (without - error) / noise - (0 if tracks.active[t] else _DOUBT)
    if abs(amplitudes[chosen]) ** 2 < _HARMLESS * power:
        gain = -1.0
    tracks.evidence[t] = evidence = min(tracks.evidence[t] + gain, _CONFIRMED)
    tracks.active[t] = evidence >= _CONFIRMED or (tracks.active[t] and evidence > _DROPPED)

    fastest = 0
    for other in range(len(tracks.chosen)):
        its = tracks.chosen[other]
        is_near = abs(tracks.steps[other, its] - tracks.steps[t, chosen]) < _NEAR
        is_stronger = abs(tracks.amplitudes[other, its]) > abs(amplitudes[chosen])
        fastest = _FAST if tracks.active[other] and is_near and is_stronger else fastest
    best, margin = max(chosen, fastest), 0.0
    for j in range(len(leads)):
        leads[j] = max(0.0, leads[j] + (error - abs(seen - amplitudes[j]) ** 2) / noise)
        ahead = leads[j] - (_TO_SHORTER if j < chosen else _TO_LONGER)
        if ahead > margin and j >= fastest:
            best, margin = j, ahead
        _correct(tracks, t, j, seen, power, noise)
    tracks.chosen[t] = best
    for j in range(len(leads)):
        leads[j] *= best == chosen
        # A filter that has lost lock starts again from the best, unless that may be the noisy one.
        size = abs(amplitudes[best])
        if abs(amplitudes[j] - amplitudes[best]) > 0.7 * size and (
            j < best or size**2 > 30 * noise
        ):
            amplitudes[j], tracks.steps[t, j] = amplitudes[best], tracks.steps[t, best]
            tracks.drifts[t, j] = tracks.drifts[t, best]
            for i in range(7 if best < j < len(leads) - 1 else 0):
                tracks.covariances[t, j, i] = tracks.covariances[t, best, i]


@kernel
def _correct(tracks: Tracks, t: int, j: int, seen: complex, power: float, noise: float) -> None:
    """The Kalman update. Blocks count by their inverse power, as quiet ones show a tone best."""
    p, predicted = tracks.covariances[t, j], tracks.amplitudes[t, j]
    # A very quiet past must not outweigh the present for much longer than the memory.
    scale = max(1.0, 0.1 * power / (_MEMORIES[j] * p[0]))
    for i in range(7):
        p[i] *= scale
    a, b, c, size = p[0] / (p[0] + power), p[1] / (p[0] + power), p[2] / (p[0] + power), p[6]
    magnitude, share = abs(predicted) + 1e-150, size / (size + power)
    relative = seen * (predicted / magnitude).conjugate()
    angle = relative.imag / max(magnitude, abs(seen) / 2 if magnitude**2 > noise else noise**0.5)
    corrected = magnitude + share * (relative.real - magnitude)
    tracks.amplitudes[t, j] = predicted / magnitude * corrected * cmath.exp(1j * a * angle)
    tracks.steps[t, j] += b * angle
    tracks.drifts[t, j] += c * angle
    p[3], p[4], p[5] = p[3] - b * p[1], p[4] - b * p[2], p[5] - c * p[2]
    p[0], p[1], p[2], p[6] = a * power, b * power, c * power, share * power


@kernel
def _advance(tracks: Tracks, t: int) -> None:
    for j in range(len(_MEMORIES)):
        drift, p = tracks.drifts[t, j], tracks.covariances[t, j]
        tracks.amplitudes[t, j] *= cmath.exp(1j * (tracks.steps[t, j] + drift / 2))
        tracks.steps[t, j] += drift
        if p[0] > 1e30:
            continue
        p[0] += 2 * p[1] + p[2] + p[3] + p[4] + p[5] / 4
        p[1] += p[2] + p[3] + 1.5 * p[4] + p[5] / 2
        p[2] += p[4] + p[5] / 2
        p[3] += 2 * p[4] + p[5]
        p[4] += p[5]
        for i in range(7):
            p[i] *= 1 + (2 if i == 6 else 1) / _MEMORIES[j]
