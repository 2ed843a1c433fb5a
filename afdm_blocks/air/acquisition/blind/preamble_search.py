"""Tests one rate and CFO hypothesis for a preamble."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from afdm_blocks.air.acquisition import preamble_receiver
from afdm_blocks.air.acquisition.blind.down_converter import DownConverter
from afdm_blocks.air.acquisition.blind.hypothesis import Hypothesis
from afdm_blocks.air.acquisition.conditioning import conditioned
from afdm_blocks.air.format import preamble
from afdm_blocks.air.format.pulse import matched
from afdm_blocks.checks import Array

#: Symbols to each side of a chirp's peak in which the burst may begin. A carrier offset of one
#: cycle a symbol would move the peak by the chirp's length.
_LAGS = 96
#: Symbols that `match_training` needs before the chirp's peak, and in all.
BEFORE = _LAGS + 8
LENGTH = 2 * BEFORE + preamble.PREAMBLE_LENGTH
_BINS = 512
#: Detection threshold on the training's power over a cell's noise: one false alarm in 10⁵.
_THRESHOLD = 24.0
#: Peaks of each chirp that are looked at in one trial.
_MOST_PEAKS = 6


class TrainingMatch(NamedTuple):
    """A detection of a preamble's training symbols, which works well below the header's SNR.

    Attributes:
        lag: Symbols from the chirp's peak to the start of the burst.
        offset: The CFO, in cycles per symbol.
        snr: The SNR of the strongest path, against the noise and the other paths.
    """

    lag: float
    offset: float
    snr: float


class Detection(NamedTuple):
    """A preamble under `hypothesis`, and whether its header passed its CRC."""

    hypothesis: Hypothesis
    snr: float
    decoded: bool


def match_training(samples: Array, oversampling: int) -> TrainingMatch | None:
    """The training in `LENGTH` symbols' worth of samples around a chirp's peak, if it is there."""
    clean, step, count = conditioned(samples), preamble.TRAINING_STEP, len(preamble.TRAINING)
    first, length = BEFORE - _LAGS + preamble.CHIRP_LENGTH, 2 * _LAGS + preamble.HEADER_LENGTH
    symbols = np.stack([matched(clean, oversampling, first + h, 0, length) for h in (0, 0.5)])
    trainings = sliding_window_view(symbols, preamble.HEADER_LENGTH, axis=1)[..., ::step]
    cells = np.abs(fft.fft(trainings * preamble.TRAINING.conj(), _BINS))
    half, row, column = np.unravel_index(cells.argmax(), cells.shape)
    level = float(np.mean(np.abs(symbols[half]) ** 2))
    strength = float(cells[half, row, column]) ** 2 / (count * level + 1e-30)
    if strength < _THRESHOLD:
        return None
    # The training gives the CFO modulo 1/3, and the chirp's lag gives it coarsely.
    lag, offset = float(row + half / 2 - _LAGS), float(column / (_BINS * step))
    offset += round((-lag / preamble.CHIRP_LENGTH - offset) * step) / step
    share = min(strength / count, 0.999)
    return TrainingMatch(lag, offset, share / (1 - share))


def find_preambles(samples: Array, period: float, centre: float) -> Iterator[Detection]:
    """The preambles in finite `samples` of a signal near `centre`: upright, then mirrored."""
    plain = DownConverter(Hypothesis(period, centre), 2, dc=0).whole(samples)
    detector = preamble_receiver.preamble_detector(2)
    for sign, signal in ((1, plain), (-1, plain.conj())):
        peaks = detector.find(signal, -(-len(signal) // detector.hop))
        for peak in peaks[:_MOST_PEAKS]:
            if seen := match_training(_cut(signal, peak - 2 * BEFORE, 2 * LENGTH), 2):
                start = peak + round(2 * (seen.lag - preamble_receiver.READ_BEFORE))
                around = conditioned(
                    _cut(signal, start, 2 * preamble_receiver.READ_LENGTH), seen.offset / 2
                )
                rest = _offset_of_header(around)
                frequency = sign * centre + (seen.offset + (rest or 0)) / period
                hypothesis = Hypothesis(period, (frequency + 0.5) % 1 - 0.5, sign < 0)
                yield Detection(hypothesis, seen.snr, rest is not None)


def _offset_of_header(samples: Array) -> float | None:
    try:
        found = preamble_receiver.read_preamble(samples, 2)
    except ValueError:  # It is ours, and the receiver will say why it cannot use it.
        return 0.0
    return found.offset if found else None


def _cut(samples: Array, start: int, length: int) -> Array:
    out, held = np.zeros(length, np.complex64), samples[max(0, start) : max(0, start + length)]
    out[max(0, -start) :][: len(held)] = held
    return out
