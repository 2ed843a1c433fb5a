"""Rounds between an equalizer and a decoder, by expectation propagation."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.codes.framing import Framing
from afdm_blocks.dsp.equalizers.base import Prior
from afdm_blocks.dsp.mapping.constellation import LEAST_VARIANCE, Constellation
from afdm_blocks.dsp.mapping.soft_demapper import SoftDemapper

MAX_TURBO_ROUNDS = 50

#: Equalizes the frames in those rows about a prior, and gives their symbols and variances.
Solve: TypeAlias = Callable[[Array, Prior], tuple[Array, Array]]

#: The weight of a round's new prior against the one before.
_DAMPING = 0.8
#: The most by which a posterior mean is taken to follow the equalizer's symbol.
_MOST_SLOPE = 0.95
#: Past this variance a stream says nothing of its symbol, as OFDM's on a null of the channel.
_DEAD_VARIANCE = 100.0
#: A prior is never surer than this.
_LEAST_PRIOR_VARIANCE = 1e-4


class Received(NamedTuple):
    """For each frame: its bits, its symbols in its last round, and the rounds after the first."""

    bits: Array
    symbols: Array
    rounds: Array


def iterate(
    framing: Framing,
    points: Constellation,
    first: tuple[Array, Array, Array],
    solve: Solve,
    rounds: int,
) -> Received:
    """Decode the `first` symbols, variances and LLRs, and go round with the frames that fail.

    A word's bits are those of the first round in which it passes its checks, or else those of the
    first pass. So a word that one pass gets right is lost only to an error that passes the checks.
    """
    symbols, variances, llrs = first
    bits, told, done = framing.decode_soft(llrs)
    out = Received(bits.copy(), symbols.copy(), np.zeros(len(bits), np.uint8))
    rows, done, prior = np.arange(len(bits)), done.copy(), None
    for _ in range(rounds):
        if not (left := ~done[rows].all(axis=1)).any():
            break
        rows, symbols, variances, told = rows[left], symbols[left], variances[left], told[left]
        new = _prior(points, symbols, variances, told)
        if prior is not None:
            pairs = zip(prior, new, strict=True)
            new = Prior(*((1 - _DAMPING) * old[left] + _DAMPING * each for old, each in pairs))
        symbols, variances = solve(rows, prior := new)
        llrs = SoftDemapper(points, symbols, variances, told).extrinsic_llrs()
        bits, told, passed = framing.decode_soft(llrs)
        frames, words = np.nonzero(passed & ~done[rows])
        out.bits[rows[frames], words], done[rows[frames], words] = bits[frames, words], True
        out.symbols[rows] = symbols
        out.rounds[rows] += 1
    return out._replace(bits=out.bits.reshape(-1, framing.bits))


def _prior(points: Constellation, symbols: Array, variances: Array, told: Array) -> Prior:
    """The posterior means less their linear dependence on `symbols`, and their mean square error.

    The decoder's LLRs alone would do as a prior, but they leave out what the constellation says.
    """
    means, spreads = SoftDemapper(points, symbols, variances, told).posterior()
    slope = (spreads / np.maximum(variances, LEAST_VARIANCE)).mean(axis=1, keepdims=True)
    slope = np.minimum(slope, _MOST_SLOPE)
    step = np.where(variances > _DEAD_VARIANCE, 0, means - symbols) * (slope / (1 - slope))
    error = (spreads + step.real**2 + step.imag**2).mean(axis=1, dtype=np.float64)
    return Prior(means + step, np.clip(error, _LEAST_PRIOR_VARIANCE, 1))
