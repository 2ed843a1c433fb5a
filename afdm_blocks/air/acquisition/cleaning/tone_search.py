"""The search for tones in one window of samples."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from afdm_blocks.checks import Array

#: A peak must stand this far above the spectrum on both sides. Tracking then confirms or drops it.
_THRESHOLD = 15.0
#: The SNR of a fit from which a tone needs no confirmation.
_SURE = 100.0
#: Bins that share a mean in the first, rough test.
_CELL = 32
#: Tones below this share of the window's power do no harm.
_LEAST_SHARE = 1e-5
#: A tone must explain this share of the excess power around it. What all the tones together
#: leave there must be noise, or below the second share of its power.
_PURITY, _LOOSE = 0.2, 0.05
#: A peak below this share of a tone near it is that tone's phase noise, which tracking follows.
_SIDEBAND = 0.01
#: The drifts that are tried, in bins over the window.
_SWEEPS = np.arange(-8, 9)
_MOST_PEAKS = 4
#: The SNR from which the mean's rotation is believed, and a squared step that is only rounding.
_TURNING, _STILL = 12.0, 1e-10


class Tone(NamedTuple):
    """A tone in the middle of the first block.

    Attributes:
        step, drift: Its phase step, and that step's growth, in radians per block.
        noise: The variance of one block's measurement of the amplitude.
    """

    amplitude: complex
    step: float
    drift: float
    noise: float

    def is_sure(self, blocks: int) -> bool:
        """Whether a fit to so many blocks leaves no doubt of it."""
        return abs(self.amplitude) ** 2 * blocks > _SURE * self.noise

    def wave(self, blocks: int, block: int) -> Array:
        times = (np.arange(blocks * block) - (block - 1) / 2) / block
        angles = ((self.step + self.drift / 2 * times) * times % (2 * np.pi)).astype(np.float32)
        return np.asarray(np.complex64(self.amplitude) * (np.cos(angles) + 1j * np.sin(angles)))


def find_tones(
    samples: Array, block: int, known: Array, most: int, with_dc: bool
) -> tuple[list[Tone], float]:
    """The tones in whole blocks of `samples`, and the power that is left without them.

    Args:
        known: The tones to pass over: a row of their steps, and a row of their powers.
        with_dc: Whether a DC offset counts. Beside another tone, or if it turns, it always does.
    """
    blocks, tones, rest = len(samples) // block, list[Tone](), samples
    if not 0 < (power := _power(samples)) < 1e25:
        return [], power
    with_dc = with_dc or _mean_turns(samples, block)
    while len(tones) < most:
        searched = rest if with_dc or tones else rest - rest.mean()
        if not (tone := _strongest(searched, block, known, _LEAST_SHARE * power)):
            break
        tones.append(tone)
        if not tone.is_sure(blocks):
            break
        rest = rest - tone.wave(blocks, block)
        known = np.append(known, [[tone.step], [abs(tone.amplitude) ** 2]], axis=1)
    # Close tones bias each other, so each is fitted again without the others.
    for i in [*range(len(tones))] * 2 * (len(tones) > 1):
        if (tone := tones[i]).is_sure(blocks):
            rest = rest + tone.wave(blocks, block)
            tones[i] = tone = _fitted(rest, block, tone.step, tone.noise) or tone
            rest -= tone.wave(blocks, block)
    if not all(_stands_alone(tone, rest, block) for tone in tones[:1]):
        return [], power
    return [t for t in tones if _stands_alone(t, rest, block)], _power(rest) + 1e-9 * power


def _mean_turns(samples: Array, block: int) -> bool:
    """Whether what looks like a DC offset is a tone within a bin of 0 Hz, as its phase shows."""
    means = _block_means(samples, block, 0.0)
    times = np.arange(len(means)) - (len(means) - 1) / 2
    mean, slope = means.mean(), times @ means / (times @ times)
    errors = np.abs(means - mean - slope * times) ** 2
    variance = times**2 @ errors / (times @ times) ** 2
    if not abs(mean) ** 2 * len(means) > _SURE * errors.mean():
        return False
    return bool((slope / mean).imag ** 2 > _TURNING * variance / abs(mean) ** 2 + _STILL)


def _stands_alone(tone: Tone, rest: Array, block: int) -> bool:
    """Whether little is left around it. A few tones also fit a narrowband signal, but loosely."""
    means = _block_means(rest, block, tone.step)
    return _power(means) < max(3 * tone.noise, _LOOSE * abs(tone.amplitude) ** 2)


def _block_means(samples: Array, block: int, step: float) -> Array:
    """Each block's amplitude at the frequency of that `step`."""
    within = np.exp(-1j * step / block * (np.arange(block) - (block - 1) / 2)).astype(np.complex64)
    means = samples.reshape(-1, block) @ within / block
    return np.asarray(means * np.exp(-1j * step * np.arange(len(means))))


def holds_signal(samples: Array, tones: list[Tone], block: int) -> bool:
    """Whether a tenth of the band or more stands above the noise, once the tones are gone."""
    rest = samples - sum(tone.wave(len(samples) // block, block) for tone in tones)
    spectrum = np.abs(fft.fft(rest * _taper(len(rest)))) ** 2
    noise, high = np.quantile(spectrum.reshape(128, -1).sum(axis=1), (0.2, 0.9))
    return bool(high > max(2 * noise, 1e-6 * _power(samples)))


def _power(samples: Array) -> float:
    return float(np.vdot(samples, samples).real) / len(samples)


def _strongest(samples: Array, block: int, known: Array, least: float) -> Tone | None:
    spectrum = np.abs(fft.fft(samples * _taper(len(samples)), overwrite_x=True)) ** 2
    blocks = len(samples) // block
    for peak, floor in _peaks(spectrum, least):
        apart = (peak - known[0] * blocks / (2 * np.pi)) % len(samples)
        apart = np.minimum(apart, len(samples) - apart)
        is_sideband = (apart < 2 * blocks) & (spectrum[peak] < _SIDEBAND * known[1])
        is_new = not (is_sideband | (apart < 1.5)).any()
        # The fit has no taper, so it also meets a burst that the taper hides at the window's edge.
        hidden = max(1.0, 1.5 * _power(samples) / spectrum.sum())
        step, noise = 2 * math.pi * peak / blocks, hidden * floor * blocks / 1.5
        tone = _fitted(samples, block, step, noise) if is_new else None
        if tone and abs(tone.amplitude) ** 2 < 8 * spectrum[peak]:  # Else it fits something nearby.
            return tone
    return None


@lru_cache(4)
def _taper(size: int) -> Array:
    """A Hann window under which a tone's bin has the tone's power. A bin's noise is 1.5 wide."""
    return np.asarray(np.hanning(size + 1)[:-1] * 2 / size, np.float32)


def _peaks(spectrum: Array, least: float) -> Iterator[tuple[int, float]]:
    """The bins that stand out, the strongest first, each with the mean level beside it."""
    cells = spectrum.reshape(-1, _CELL)
    means = np.pad(cells @ np.full(_CELL, 0.5 / _CELL, np.float32), 3, "wrap")
    pairs = means[:-1] + means[1:]
    limits = np.maximum(0.8 * _THRESHOLD * np.maximum(pairs[:-5], pairs[5:]), least)
    bins = np.flatnonzero(cells > limits[:, None])
    if not len(bins):
        return
    bins = bins[
        spectrum[bins] >= np.maximum(spectrum[bins - 1], spectrum[bins + 1 - len(spectrum)])
    ]
    for peak in bins[np.argsort(-spectrum[bins])[:_MOST_PEAKS]]:
        sides = spectrum.take(peak + np.outer([1, -1], np.arange(4, 4 + 2 * _CELL)), mode="wrap")
        floor = float(np.median(sides, axis=1).max()) / math.log(2)
        if spectrum[peak] > _THRESHOLD * floor:
            yield int(peak), floor


def _fitted(samples: Array, block: int, step: float, noise: float) -> Tone | None:
    """The tone near `step`, if one fits well."""
    count = len(means := _block_means(samples, block, step))
    times = (np.arange(count) - (count - 1) / 2) / count
    spectra = fft.fft(means * np.exp(-1j * np.pi * np.outer(_SWEEPS, times**2)), 4 * count)
    offsets = np.arange(-24, 25)
    energies = np.abs(spectra[:, offsets]) ** 2 / count
    row, column = np.unravel_index(energies.argmax(), energies.shape)
    if energies.max() < _PURITY * (np.vdot(means, means).real - count * noise):
        return None
    basis = np.stack([np.ones(count), times, times**2], axis=1)
    terms = np.array([0, np.pi / 2 * offsets[column], np.pi * _SWEEPS[row]])
    for _ in range(3):  # Gauss–Newton on the phase.
        steadied = means * np.exp(-1j * (basis @ terms))
        amplitude = steadied.mean()
        terms[1:] += np.linalg.lstsq(basis, (steadied / amplitude).imag)[0][1:]
    if abs(terms[2]) > np.pi * (_SWEEPS[-1] + 1):
        return None
    # A drift that noise could explain would only spoil the prediction.
    if terms[2] ** 2 * abs(amplitude) ** 2 * count / 180 < 8 * noise:
        terms[2] = 0
    first = (means * np.exp(-1j * (basis @ terms))).mean() * np.exp(1j * basis[0] @ terms)
    slope = terms[1] + 2 * terms[2] * times[0]
    return Tone(complex(first), step + float(slope / count), float(2 * terms[2] / count**2), noise)
