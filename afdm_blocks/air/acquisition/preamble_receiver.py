"""Detect a preamble by its chirp, estimate the CFO and the timing, and decode the header."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from afdm_blocks.air.acquisition.conditioning import condition, conditioned
from afdm_blocks.air.acquisition.timing import symbol_time, timing_tones
from afdm_blocks.air.format import preamble
from afdm_blocks.air.format.header import Header
from afdm_blocks.air.format.preamble import CHIRP, CHIRP_LENGTH
from afdm_blocks.air.format.pulse import matched, shaped
from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.propagation.paths import rotations

#: A peak must be this many times the local mean power. Noise gives about one false alarm in a
#: million samples, which the header's CRC then rejects.
THRESHOLD = 15.0
_BLOCK_SYMBOLS = 2048
_CELL_SYMBOLS = 32
#: Cells to each side over which the mean is taken, and within which a peak must be the largest.
_MEAN_CELLS, _PEAK_CELLS = 8, 2
#: The largest CFO, in cycles per symbol.
MAX_OFFSET = 1 / 16

#: Delays to each side of the strongest path that the header is equalized over.
_REACH = 32
#: Delays to each side of the chirp's peak that are searched. The largest CFO shifts it by 15.
_SEARCH = _REACH + 16
#: The header is equalized in blocks of `_HOP`, each with its own channel, by FFTs of `_SIZE`.
_HOP, _SIZE = 32, 128
_BLOCKS = -(-preamble.HEADER_LENGTH // _HOP)
_OVERLAP = (_SIZE - _HOP) // 2
#: Symbols that `read_preamble` needs before the chirp's peak, and in all.
READ_BEFORE = 128
READ_LENGTH = READ_BEFORE + preamble.CHIRP_LENGTH + _SEARCH + _BLOCKS * _HOP + _OVERLAP + 8

_BINS = 512
_BIN_WIDTH = 1 / (_BINS * preamble.TRAINING_STEP)
_OFFSET_BINS = round(MAX_OFFSET / _BIN_WIDTH)
#: Doppler bins to each side of the strongest path in which other paths may lie.
_DOPPLERS = np.arange(-16, 17)
_CENTRES = np.clip((np.arange(_BLOCKS) + 0.5) * _HOP, 0, preamble.HEADER_LENGTH)
_SYNTHESIS = (np.exp(2j * np.pi * _BIN_WIDTH * np.outer(_CENTRES, _DOPPLERS)) / _BINS).astype("c8")

#: The SNR that a delay–Doppler cell needs to count as a path, and to enter the channel estimate.
_DETECTED, _USEFUL = 14.0, 5.0


class PreambleDetector:
    """The chirp's matched filter, with a cell-averaging CFAR. A CFO only shifts the peak.

    Attributes:
        block: Samples that one block needs.
        hop: Samples from one block to the next, which are the lags that a block tests.
    """

    def __init__(self, oversampling: int) -> None:
        self.block = _BLOCK_SYMBOLS * oversampling
        self._cell = _CELL_SYMBOLS * oversampling
        length = CHIRP_LENGTH * oversampling
        self.hop = (self.block - length) // self._cell * self._cell
        chirp = shaped(CHIRP, 0, 1 / oversampling, range(length))
        self._filter = fft.fft(chirp, self.block).conj()

    def find(self, samples: Array, blocks: int) -> list[int]:
        """The indices at which a chirp may begin, in the first `blocks` hops of `samples`."""
        rows = np.empty((blocks, self.block), np.complex64)
        _cut(samples, self.hop, rows)
        spectra = fft.fft(rows, overwrite_x=True)
        spectra *= self._filter
        return list(_peaks(fft.ifft(spectra, overwrite_x=True), self.hop, self._cell))


#: The shared detector for an oversampling.
preamble_detector = cache(PreambleDetector)


@kernel
def _cut(samples: Array, hop: int, rows: Array) -> None:
    for block in range(len(rows)):
        part = samples[block * hop : block * hop + rows.shape[1]]
        condition(part, 0.0, rows[block, : len(part)])
        rows[block, len(part) :] = 0


@kernel
def _peaks(correlations: Array, hop: int, cell: int) -> list[int]:
    cells, found = hop // cell, []
    power = np.empty(hop, np.float32)
    means, tops = np.empty(cells), np.empty(cells)
    for block in range(len(correlations)):
        row = correlations[block]
        for i in range(hop):
            power[i] = row[i].real * row[i].real + row[i].imag * row[i].imag
        for c in range(cells):
            total = top = np.float32(0)
            for value in power[c * cell : (c + 1) * cell]:
                total, top = total + value, max(top, value)
            means[c], tops[c] = total / cell, top
        # Keep rounding errors in digital silence from passing the threshold.
        floor = 1e-7 * means.mean()
        for c in range(cells):
            around = means[max(0, c - _MEAN_CELLS) : c + _MEAN_CELLS + 1].mean()
            if tops[c] <= THRESHOLD * max(around, floor):
                continue
            if tops[c] >= tops[max(0, c - _PEAK_CELLS) : c + _PEAK_CELLS + 1].max():
                place = c * cell
                while place < (c + 1) * cell - 1 and power[place] != tops[c]:
                    place += 1
                found.append(block * hop + place)
    return found


class DecodedPreamble(NamedTuple):
    """What a burst's preamble gives.

    Attributes:
        header: The header, whose CRC holds.
        start: The burst's start in symbols from the first sample, chosen so that the paths lie in
            the middle of the prefix.
        offset: The CFO, in cycles per symbol.
    """

    header: Header
    start: float
    offset: float


def read_preamble(samples: Array, oversampling: int) -> DecodedPreamble | None:
    """Decode the preamble in `READ_LENGTH` symbols' worth of samples, or give None.

    Raises:
        ValueError: The header's CRC holds, but its version is unknown or a field is out of range.
    """
    clean = conditioned(samples)
    phase = symbol_time(timing_tones(clean, oversampling))
    symbols = matched(clean, oversampling, phase, 0, READ_LENGTH)
    earliest = READ_BEFORE + preamble.CHIRP_LENGTH - _SEARCH
    cells = _delay_doppler(symbols[earliest:])
    lag, column = _strongest(cells, _OFFSET_BINS)
    level = float(np.vdot(symbols[earliest:], symbols[earliest:]).real) / (READ_LENGTH - earliest)
    noise = level * len(preamble.TRAINING)
    if not abs(cells[lag, column]) ** 2 > _DETECTED * noise:
        return None

    lags = np.arange(max(0, lag - _REACH), min(len(cells), lag + _REACH + 1))
    near = cells[lags[:, None], column + _DOPPLERS]
    strength = np.abs(near) ** 2 / noise
    near *= np.maximum(0, 1 - (_USEFUL / np.maximum(strength, 1)) ** 2)
    kept = np.abs(near) ** 2
    offset = column * _BIN_WIDTH

    # Each cell's phase refers to its own delay, so the CFO must be removed from the taps too.
    phasors = rotations(np.array([offset]), -_OVERLAP, _BLOCKS * _HOP + _OVERLAP)[0]
    derotated = symbols[earliest + lag - _OVERLAP :][: len(phasors)] * phasors
    taps = _SYNTHESIS @ near.T * np.exp(-2j * np.pi * offset * (lags - lag))
    header = Header.unpack(preamble.header_bytes(_equalize(derotated, taps, lags - lag, level)))
    if header is None:
        return None
    profile = np.where(strength.max(axis=1) > _DETECTED, kept.sum(axis=1), 0)
    first = lags[0] + _window(profile, header.layout.prefix)
    offset += _BIN_WIDTH * float(kept.sum(axis=0) @ _DOPPLERS / kept.sum())
    return DecodedPreamble(header, float(phase + READ_BEFORE - _SEARCH + first), float(offset))


def _delay_doppler(symbols: Array) -> Array:
    """The cross-ambiguity function with the training symbols: (delays, frequencies)."""
    products = np.empty((2 * _SEARCH + 1, _BINS), np.complex64)
    _multiply(symbols, preamble.TRAINING, products)
    return np.asarray(fft.fft(products, overwrite_x=True))


@kernel
def _multiply(symbols: Array, training: Array, out: Array) -> None:
    for phase in range(preamble.TRAINING_STEP):
        branch = symbols[phase :: preamble.TRAINING_STEP].copy()
        for lag in range(phase, len(out), preamble.TRAINING_STEP):
            row, delayed = out[lag], branch[lag // preamble.TRAINING_STEP :]
            for i in range(len(training)):
                row[i] = delayed[i] * training[i].conjugate()
            row[len(training) :] = 0


@kernel
def _strongest(cells: Array, most: int) -> tuple[int, int]:
    """The row and the column of the largest cell within `most` columns of 0, cyclically."""
    top, best_lag, best_column = np.float32(-1), 0, 0
    for lag in range(len(cells)):
        for column in range(-most, most + 1):
            cell = cells[lag, column]
            power = cell.real * cell.real + cell.imag * cell.imag
            if power > top:
                top, best_lag, best_column = power, lag, column
    return best_lag, best_column


def _equalize(symbols: Array, taps: Array, delays: Array, level: float) -> Array:
    """MMSE by overlap-save, with a row of `taps` per block. The rest of `level` counts as noise."""
    response = np.zeros((_BLOCKS, _SIZE), np.complex64)
    response[:, delays] = taps
    response = fft.fft(response, overwrite_x=True)
    gain = np.abs(response) ** 2
    blocks = fft.fft(sliding_window_view(symbols.astype(np.complex64), _SIZE)[::_HOP])
    blocks *= response.conj() / (gain + max(level - float(gain.mean()), 0.2 * level))
    kept = fft.ifft(blocks, overwrite_x=True)[:, _OVERLAP:-_OVERLAP]
    return np.asarray(kept.reshape(-1)[: preamble.HEADER_LENGTH])


def _window(profile: Array, prefix: int) -> int:
    """The start of the window of prefix + 1 delays with the most power. Of equals, the middle."""
    held = np.convolve(profile.astype(np.float64), np.ones(prefix + 1))
    best = np.flatnonzero(held >= held.max() * (1 - 1e-9))
    return int(best[len(best) // 2]) - prefix
