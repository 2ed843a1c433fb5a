"""The power of a stream while it is on, measured from its past samples alone."""

import math

import numba
import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel

#: Samples that are judged together as on or off. Among them, a group of zeros is off by itself.
_BLOCK, _GROUP = 64, 4
#: A block is off if it has less than about this share of the power of those that hold the energy.
_OFF = 0.01
#: A block with this many times the power so far is a signal's start, and sets the level at once.
_ONSET = 30
#: Blocks are tallied by the octave of their power. The first octave is 2 to the minus this.
_OCTAVES = 160


class LevelMeter:
    """The mean power of all the blocks so far that are on.

    Which those are is judged anew after every block. So the noise before a transmission counts
    as the signal only until the transmission comes.

    >>> meter = LevelMeter()
    >>> _ = meter.levels(np.repeat([0.001, 2, 0, 2], 640).astype(np.complex64))
    >>> meter.power, meter.parts()[:2]
    (4.0, (1280, 640))
    """

    def __init__(self) -> None:
        self._held = np.empty(0, np.complex64)
        self._tally = np.zeros((2 * _OCTAVES, 2))
        #: The power, the sum of the energies, that of energy times power, and the top octave.
        self._state = np.zeros(4)
        self.power = 0.0

    def levels(self, samples: Array) -> Array:
        """The RMS magnitude as it is known at each of these samples, which must be finite."""
        stream = np.concatenate([self._held, samples])
        out = np.empty(len(stream), np.float32)
        _measure(stream.view(np.float32), self._tally, self._state, out)
        skipped, self._held = len(self._held), stream[len(stream) // _BLOCK * _BLOCK :].copy()
        self.power = float(self._state[0]) or float(out[-1]) ** 2
        return out[skipped:]

    def parts(self) -> tuple[int, int, float]:
        """The samples that are on, the others that are not zeros, and the power of those others."""
        _, energies, moment, _ = self._state
        edge = _octave(_OFF * moment / energies) if energies else 0
        energy, weak = self._tally[:edge].sum(axis=0)
        return int(self._tally[edge:, 1].sum()), int(weak), float(energy / max(weak, 1))


@kernel
def energy_of(parts: Array) -> float:
    """The sum of the squares of float32 values, in a fraction of the time that NumPy takes."""
    return _sum_of_squares(parts)  # type: ignore[no-any-return]


@numba.njit(fastmath={"reassoc", "contract"})  # type: ignore[untyped-decorator]
def _sum_of_squares(parts: Array) -> float:
    total = np.float32(0)
    for i in range(len(parts)):
        total += parts[i] * parts[i]
    return float(total)


@kernel
def _measure(parts: Array, tally: Array, state: Array, out: Array) -> None:
    """Only whole blocks change `tally` and `state`, so a partial one can be given again."""
    power, energies, moment, top = state[0], state[1], state[2], int(state[3])
    squares = np.empty(_BLOCK, np.float32)
    for begin in range(0, len(out), _BLOCK):
        size, level = min(_BLOCK, len(out) - begin), np.float32(math.sqrt(power))
        squares[:] = 0
        for i in range(size):
            x, y = parts[np.uint64(2 * (begin + i))], parts[np.uint64(2 * (begin + i) + 1)]
            squares[i], out[np.uint64(begin + i)] = x * x + y * y, level
        energy, count = 0.0, 0
        for i in range(0, _BLOCK, _GROUP):
            group = (squares[i] + squares[i + 1]) + (squares[i + 2] + squares[i + 3])
            energy, count = energy + group, count + _GROUP * (group > 0)
        if energy > _ONSET / 2 * _BLOCK * power:
            so_far, heard = 0.0, 0
            for i in range(size):
                so_far, heard = so_far + squares[i], heard + (squares[i] > 0)
                if so_far > _ONSET * _BLOCK * power:
                    out[begin + i] = math.sqrt(so_far / heard)
        if size < _BLOCK or not count:
            continue
        octave = _octave(energy / count)
        tally[octave, 0] += energy
        tally[octave, 1] += count
        energies, moment, top = energies + energy, moment + energy**2 / count, max(top, octave)
        on = samples = 0.0
        for row in range(_octave(_OFF * moment / energies), top + 1):
            on, samples = on + tally[row, 0], samples + tally[row, 1]
        power = on / samples
    state[0], state[1], state[2], state[3] = power, energies, moment, top


@kernel
def _octave(power: float) -> int:
    return min(max(math.frexp(power)[1] + _OCTAVES, 0), 2 * _OCTAVES - 1)
