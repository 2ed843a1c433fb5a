"""Preamble detection: a matched filter for the chirp, with a cell-averaging CFAR threshold."""

from functools import cache

import numpy as np
from scipy import fft

from afdm_blocks.air.acquisition.conditioning import condition
from afdm_blocks.air.format.preamble import CHIRP, CHIRP_LENGTH
from afdm_blocks.air.format.pulse import shaped
from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel

#: A peak must be this many times the local mean power. Noise gives about one false alarm in a
#: million samples, which the header's CRC then rejects.
THRESHOLD = 15.0
_BLOCK_SYMBOLS = 2048
_CELL_SYMBOLS = 32
#: Cells to each side over which the mean is taken, and within which a peak must be the largest.
_MEAN_CELLS, _PEAK_CELLS = 8, 2


class PreambleDetector:
    """Correlates with the chirp by overlap-save. A CFO only shifts the peak.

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
                found.append(block * hop + c * cell + int(power[c * cell :][:cell].argmax()))
    return found
