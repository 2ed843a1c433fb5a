"""The search for the chirp that opens a burst."""

import numpy as np
from scipy import fft

from afdm_blocks.air.acquisition.conditioning import condition
from afdm_blocks.air.format.preamble import CHIRP, CHIRP_LENGTH
from afdm_blocks.air.format.pulse import shaped
from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel

#: A peak counts if it is this many times the mean around it. Noise passes about once in a million
#: samples, and the header's CRC then refuses it.
THRESHOLD = 15.0
_BLOCK_SYMBOLS = 2048
_CELL_SYMBOLS = 32
#: Cells to each side that give a peak its mean, and that it must beat.
_MEAN_CELLS, _RIVAL_CELLS = 8, 2


class PreambleDetector:
    """Correlates with the chirp, a block at a time. A carrier offset only moves the peak.

    Attributes:
        block: Samples that one block needs.
        hop: Samples from one block to the next: the places that it examines.
    """

    def __init__(self, oversampling: int) -> None:
        self.block = _BLOCK_SYMBOLS * oversampling
        self._cell = _CELL_SYMBOLS * oversampling
        length = CHIRP_LENGTH * oversampling
        self.hop = (self.block - length) // self._cell * self._cell
        chirp = shaped(CHIRP, 0, 1 / oversampling, range(length))
        self._filter = fft.fft(chirp, self.block).conj()

    def find(self, samples: Array, blocks: int) -> list[int]:
        """Where a chirp may begin, in the first `blocks` hops of finite `samples`."""
        rows = np.empty((blocks, self.block), np.complex64)
        _cut(samples, self.hop, rows)
        spectra = fft.fft(rows, overwrite_x=True)
        spectra *= self._filter
        return list(_peaks(fft.ifft(spectra, overwrite_x=True), self.hop, self._cell))


@kernel
def _cut(samples: Array, hop: int, rows: Array) -> None:
    for block in range(len(rows)):
        piece = samples[block * hop : block * hop + rows.shape[1]]
        condition(piece, 0.0, rows[block, : len(piece)])
        rows[block, len(piece) :] = 0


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
        # Rounding errors in an exact silence are not worth a look.
        floor = 1e-7 * means.mean()
        for c in range(cells):
            around = means[max(0, c - _MEAN_CELLS) : c + _MEAN_CELLS + 1].mean()
            if tops[c] <= THRESHOLD * max(around, floor):
                continue
            if tops[c] >= tops[max(0, c - _RIVAL_CELLS) : c + _RIVAL_CELLS + 1].max():
                found.append(block * hop + c * cell + int(power[c * cell :][:cell].argmax()))
    return found
