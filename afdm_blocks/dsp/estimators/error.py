"""The error of a channel estimate, ‖Ĥ − H‖²/N, and its Cramér-Rao bound.

That norm is the same for every waveform: it is the mean power of the difference between the two
time-varying impulse responses over the frame.
"""

import math
from functools import lru_cache

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.estimators.pilots import Pilots
from afdm_blocks.dsp.propagation.paths import Paths, grid_taps, tap_spans

#: The step of the differences that stand for derivatives, in samples and in spacings.
_STEP = 1e-5
#: A change of the parameters that moves the channel by less than this share of power is none.
_LEAST_SHARE = 1e-8


def impulse_responses(paths: Paths, times: Array, taps: range) -> Array:
    """(rows, instants, taps), at `times` in frames after each row. Earlier taps join the first."""
    distinct, which = np.unique(paths.delays, return_inverse=True)
    each, spread = grid_taps(distinct), np.zeros((len(distinct), len(taps)))
    np.add.at(spread, (each.paths, (each.delays - taps.start).clip(0)), each.weights)
    turns = np.exp(-2j * np.pi * times[..., None] * paths.dopplers[..., None, :])
    return np.asarray(paths.gains[:, None] * turns @ spread[which.reshape(paths.delays.shape)])


def _as_vectors(n: int, *channels: Paths) -> list[Array]:
    """Each row of each channel as a vector, such that their distances are those of H/√N."""
    dopplers = np.concatenate([each.dopplers.ravel() for each in channels])
    firsts, lasts = zip(*(tap_spans(each.delays.ravel()) for each in channels), strict=True)
    times, roots = _instants(math.ceil(2 * np.ptp(dopplers)) + 6, n)
    taps = range(min(firsts), max(lasts) + 1)
    each = (impulse_responses(paths, times, taps) * roots[:, None] for paths in channels)
    return [responses.reshape(len(responses), -1) for responses in each]


@lru_cache(maxsize=64)
def _instants(count: int, n: int) -> tuple[Array, Array]:
    """Gauss's rule for the mean over a frame's n samples: times in frames, and roots of weights."""
    k = np.arange(1, min(count, n))
    steps = k * np.sqrt((n**2 - k**2) / (4 * k**2 - 1)) / 2
    nodes, vectors = np.linalg.eigh(np.diag(steps, -1))
    return (nodes + (n - 1) / 2) / n, np.abs(vectors[0])


def channel_errors(true: Paths, estimated: Paths, n: int) -> tuple[Array, Array]:
    """‖Ĥ − H‖²/N and ‖H‖²/N for each row, as means over the pairs of antennas.

    >>> channel_errors(Paths([[2]], [0], [0]), Paths([[2]], [0], [1]), 64)[0].round(6)
    array([8.])
    """
    pairs = _as_vectors(n, true.pairs_as_rows(), estimated.pairs_as_rows())
    h, estimate = (each.reshape(len(true.gains), -1) for each in pairs)
    count = math.prod(true.antennas)
    return np.vecdot(estimate - h, estimate - h).real / count, np.vecdot(h, h).real / count


def cramer_rao_bound(pilots: Pilots, paths: Paths, knows_data: bool = False) -> float:
    """The least mean ‖Ĥ − H‖²/N of an unbiased estimate of one realization's `paths`.

    The unknowns are the gains, and the Dopplers and the delays if the spread has fractional ones.
    The number of paths is known, and no data disturbs the pilots. With `knows_data` the data
    symbols are pilots too, with the mean information of symbols that fill the frame evenly.
    """
    moves = [(0.0, 0.0)]
    moves += [(0.0, _STEP)] * pilots.spread.fractional_dopplers
    moves += [(_STEP, 0.0)] * pilots.spread.fractional_delays
    delays, dopplers = np.transpose(moves)[..., None] + [[paths.delays], [paths.dopplers]]
    each = Paths(np.ones((delays.size, 1)), delays.reshape(-1, 1), dopplers.reshape(-1, 1))

    def gram(responses: Array) -> Array:
        """Of the derivatives by each real parameter."""
        own, *moved = responses.reshape(len(moves), len(paths), -1)
        turns = np.exp(1j * np.angle(paths.gains))[:, None]  # Their sizes cancel in the bound.
        rows = np.concatenate([own, 1j * own, *(turns * (each - own) / _STEP for each in moved)])
        return np.asarray((rows @ rows.conj().T).real)

    powers, vectors = np.linalg.eigh(gram(_as_vectors(pilots.waveform.n, each)[0]))
    is_real = powers > _LEAST_SHARE * powers[-1]
    whitening = vectors[:, is_real] / np.sqrt(powers[is_real])
    energies = np.linalg.eigvalsh(whitening.T @ gram(pilots.response(delays, dopplers)) @ whitening)
    energies = np.maximum(energies, 1e-12 * pilots.energy) + knows_data * pilots.data.sum()
    return float(pilots.noise_var / 2 * (1 / energies).sum())
