"""A basis expansion of every channel within a `Spread`, in which the estimators work.

Over one frame, the tone of any Doppler in the range is a real combination of a few fixed
functions, and any delay is a real combination of whole taps. So a frame is y = Φ·θ + noise, with a
coefficient for each tap and function, and a path adds gain · (delay weights ⊗ Doppler weights) to
θ. Only ΦᴴWy and ΦᴴWΦ are then needed, whatever the waveform and the pilots. W weights each received
symbol by the inverse of its noise and of the data that leaks into it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.estimators.pilots import Pilots, Spread, through
from afdm_blocks.dsp.propagation.paths import Paths, grid_taps, rotations
from afdm_blocks.dsp.solver.fourier import to_samples, to_symbols
from afdm_blocks.dsp.waveform import AnyWaveform, chirp
from afdm_blocks.dsp.waveform.tags import Keyed
from afdm_blocks.parts.guard import Mismatch

#: Rows of a `Table` for each sample or subcarrier. A straight line between two is right to −80 dB.
STEPS = 64
#: Limit on the coefficients θ.
MAX_COEFFICIENTS = 1024
#: Functions are kept down to this share of the strongest one's amplitude.
_LEAST_AMPLITUDE = 2e-4
#: Random frames from which the data's leakage is averaged.
_TRIALS = 512


class Table(NamedTuple):
    """Weights as a function of a delay or a Doppler, whose row i is for `first` + i·`step`.

    A table whose `step` is 1 is for whole numbers, with nothing between its rows.
    """

    first: float
    step: float
    rows: Array


class Basis:
    """The expansion for one waveform and one spread. Coefficient t·functions + b is tap t's b-th.

    Attributes:
        delays: (rows, taps).
        dopplers: (rows, functions).
        powers: The mean power of each coefficient's function over the frame.
    """

    def __init__(self, waveform: AnyWaveform, spread: Spread) -> None:
        self.waveform, self.spread = waveform, spread
        n, taps = waveform.n, np.array(spread.taps)
        low, high = spread.dopplers
        if len(taps) * (high - low) > MAX_COEFFICIENTS:
            raise _too_large(spread)
        steps = STEPS if spread.fractional_dopplers else 1
        dopplers = low + np.arange(math.ceil((high - low) * steps) + 1) / steps
        centre = (low + high) / 2
        # With time counted from the frame's middle, real weights need no more functions.
        tones = rotations((dopplers - centre) / n, 0, n) * self.phases(dopplers - centre)[:, None]
        powers, weights = np.linalg.eigh((tones @ tones.conj().T).real)
        is_kept = powers > _LEAST_AMPLITUDE**2 * powers[-1]
        weights, self.powers = weights[:, is_kept], np.tile(powers[is_kept] / n, len(taps))
        functions = weights.T @ tones * rotations(np.array([centre / n]), 0, n)
        self._centre, self.dopplers = (
            centre,
            Table(float(low), 1 / steps, np.ascontiguousarray(weights)),
        )
        self.delays = _delay_table(spread)
        if len(taps) * len(functions) > MAX_COEFFICIENTS:
            raise _too_large(spread)
        # Taking the chirp off a delayed chirp leaves a tone.
        shifts = rotations(waveform.c1_index * taps % n / n, 0, n)
        shifts *= chirp(waveform.c1, taps**2)[:, None]
        self._shapes = (shifts[:, None] * functions).astype(np.complex64)
        self._sources = (np.arange(n) - taps[:, None]) % n

    def phases(self, dopplers: Array) -> Array:
        """By how much these Dopplers turn a gain back, from the frame's middle to its start."""
        return np.asarray(np.exp(1j * np.pi * dopplers * (1 - 1 / self.waveform.n)))

    def paths(self, gains: Array, delays: Array, dopplers: Array) -> Paths:
        """The paths whose coefficients are gain · (delay weights ⊗ Doppler weights)."""
        return Paths(gains * self.phases(dopplers - self._centre), delays, dopplers)

    def responses(self, symbols: Array) -> Array:
        """Φᵀ for each row of sent `symbols`: complex64 (frames, coefficients, n)."""
        samples = to_samples(self.waveform, symbols.astype(np.complex64, copy=False))
        each = np.multiply(samples[:, self._sources][:, :, None], self._shapes, order="C")
        flat = to_symbols(self.waveform, each.reshape(-1, self.waveform.n))
        return flat.reshape(len(symbols), -1, self.waveform.n)


def basis_of(pilots: Pilots) -> Basis:
    return _basis(Keyed(pilots.waveform), pilots.spread)


@lru_cache(maxsize=4)
def _basis(keyed: Keyed, spread: Spread) -> Basis:
    return Basis(keyed.waveform, spread)


def _too_large(spread: Spread) -> Mismatch:
    return Mismatch(
        f"{len(spread.taps)} taps and {len(spread.doppler_bins)} Doppler bins need more than the "
        f"estimator's limit of {MAX_COEFFICIENTS} coefficients",
        "use the threshold estimator, shorter delays or a wider spacing",
    )


def _delay_table(spread: Spread) -> Table:
    taps = spread.taps
    if not spread.fractional_delays:
        return Table(float(taps[0]), 1.0, np.eye(len(taps)))
    low, high = math.floor(spread.delays[0]), math.ceil(spread.delays[1])
    each = grid_taps(low + np.arange(max(high - low, 1) * STEPS + 1) / STEPS)
    rows, kept = np.zeros((each.paths[-1] + 1, len(taps))), each.delays >= taps[0]
    rows[each.paths[kept], each.delays[kept] - taps[0]] = each.weights[kept]
    return Table(float(low), 1 / STEPS, rows)


@lru_cache(maxsize=4)
def leakage(pilots: Pilots) -> Array:
    """(n,): the mean power of the data in each received symbol, for a channel of unit power."""
    rng, spread, shape = np.random.default_rng(0), pilots.spread, (_TRIALS, 1)
    delays = spread.delays[0] + np.ptp(spread.delays) * rng.random(shape)
    if not spread.fractional_delays:
        delays = rng.integers(spread.taps.start, spread.taps.stop, shape).astype(np.float64)
    dopplers = spread.dopplers[0] + np.ptp(spread.dopplers) * rng.random(shape)
    paths = Paths(
        np.ones(shape), delays, dopplers if spread.fractional_dopplers else dopplers.round()
    )
    data = np.exp(2j * np.pi * rng.random((_TRIALS, len(pilots.data)))) * pilots.data
    received = through(pilots.waveform, data.astype(np.complex64), paths)
    return np.asarray((np.abs(received) ** 2).mean(axis=0, dtype=np.float64))
