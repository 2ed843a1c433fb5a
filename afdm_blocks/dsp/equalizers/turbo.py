"""The turbo loop: rounds between an equalizer and a demapper or decoder.

It is expectation propagation. Each side passes on only its extrinsic information. The `ep`
equalizer, the turbo receiver and the burst decoder all run this one loop.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.banded import problems
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, ChannelState, Prior, gathered, in_frame
from afdm_blocks.dsp.equalizers.call import run_equalizer
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.mapping.constellation import LEAST_VARIANCE, Constellation
from afdm_blocks.dsp.mapping.soft_demapper import SoftDemapper
from afdm_blocks.parts.guard import fault
from afdm_blocks.parts.origin import per_frame_tags_of

MAX_TURBO_ROUNDS = 50

#: The weight of a round's new prior against the one before.
_DAMPING = 0.8
#: The most by which a posterior mean is taken to follow the equalizer's symbol.
_MOST_SLOPE = 0.95
#: Past this variance an estimate says nothing of its symbol, as OFDM's on a null of the channel.
_DEAD_VARIANCE = 100.0
#: Floor on the variance of a prior that comes from a decoder.
_LEAST_PRIOR_VARIANCE = 1e-4


class Feedback(NamedTuple):
    """A decoder's extrinsic `llrs`, and which of those frames are `pending` another round."""

    llrs: Array
    pending: Array


#: Equalizes the frames in those rows with a prior, and gives their symbols and variances.
Solve: TypeAlias = Callable[[Array, Prior], tuple[Array, Array]]
#: Decodes the LLRs of the frames in those rows.
Decode: TypeAlias = Callable[[Array, Array], Feedback]


def iterate(
    points: Constellation,
    symbols: Array,
    variances: Array,
    rounds: int,
    solve: Solve,
    decoding: tuple[Feedback, Decode] | None = None,
    floor: Array | float = 0.0,
) -> Array:
    """Go on from a first pass for up to `rounds`, and give the number that each frame took.

    The results stay with `solve` and `decode`, which see every round's.

    Args:
        symbols, variances: The equalizer's, from the first pass.
        decoding: The decoder's feedback on the first pass, and the function for the next ones.
            Without a decoder, the priors come from the constellation alone.
        floor: On the prior's variance.
    """
    rows, taken = np.arange(len(symbols)), np.zeros(len(symbols), np.uint8)
    means, prior_variances = np.zeros_like(symbols), np.ones(len(symbols))
    feedback, decode = decoding or (None, None)
    for done in range(rounds):
        if feedback is None:
            posterior = points.posterior(symbols, variances)
        elif not (left := feedback.pending).any():
            break
        else:
            rows, symbols, llrs = rows[left], symbols[left], feedback.llrs[left]
            means, prior_variances = means[left], prior_variances[left]
            variances = np.maximum(variances[left], LEAST_VARIANCE, dtype=np.float32)
            # The decoder's LLRs alone would do, but they leave out what the constellation says.
            posterior = SoftDemapper(points, symbols, variances, llrs).posterior()
        weight, errors = _DAMPING if done else 1.0, np.empty(len(rows))
        _extrinsic(symbols, variances, *posterior, variances.dtype.type(weight), means, errors)
        del posterior  # The solve can then reuse its memory, which is still in the cache.
        errors = errors.clip(_LEAST_PRIOR_VARIANCE, 1) if decode else errors
        prior_variances = np.clip(prior_variances + weight * (errors - prior_variances), floor, 1)
        symbols, variances = solve(rows, Prior(means, prior_variances))
        if decode:
            feedback = decode(rows, SoftDemapper(points, symbols, variances, llrs).extrinsic_llrs())
        taken[rows] += 1
    return taken


def load_turbo_kernel() -> None:
    """For a block's `prepare`."""
    symbols, variances = np.ones((1, 1), np.complex64), np.ones((1, 1), np.float32)
    _extrinsic(symbols, variances, symbols, variances, np.float32(1), symbols.copy(), np.ones(1))


@kernel
def total(terms: Array) -> float:
    """The sum of `terms`, by halves, which vectorizes. It overwrites them."""
    count = len(terms)
    while count > 1:
        half = count // 2
        count -= half
        others = terms[count:]
        for k in range(half):
            terms[k] += others[k]
    return float(terms[0])


@kernel
def _extrinsic(
    symbols: Array,
    variances: Array,
    soft: Array,
    spread: Array,
    weight: Any,
    mean: Array,
    errors: Array,
) -> None:
    """Move `mean` by `weight` to the posterior means, less their linear dependence on `symbols`.

    `soft` and `spread` are the posterior. `errors` gets the new means' mean square error.
    """
    n = variances.shape[1]
    terms, kind = np.empty(n, variances.dtype), variances.dtype.type
    for f in range(len(mean)):
        for k in range(n):
            terms[k] = spread[f, k] / variances[f, k]
        slope = min(total(terms) / n, _MOST_SLOPE)
        stretch = kind(slope / (1 - slope))
        for k in range(n):
            # A dead symbol's estimate is huge. In the prior, its rounding would swamp the others.
            share = stretch if variances[f, k] <= kind(_DEAD_VARIANCE) else kind(0)
            decided, before, miss = soft[f, k], mean[f, k], soft[f, k] - symbols[f, k]
            real, imag = share * miss.real, share * miss.imag
            terms[k] = spread[f, k] + real * real + imag * imag
            mean[f, k] = complex(
                before.real + weight * (decided.real + real - before.real),
                before.imag + weight * (decided.imag + imag - before.imag),
            )
        errors[f] = total(terms) / n


def equalize_with_prior(
    part: AnyEqualizer | None, y: Array, state: ChannelState, rows: Array, prior: Prior
) -> tuple[Array, Array]:
    """The symbols and variances of those `rows` of `y`, which the `prior` is for.

    They come from `part` if it `takes_prior`, and else from the exact MMSE.
    """
    y = y[rows]
    if part is None or not part.takes_prior:
        numbers = state.first % state.waveform.n + rows
        found = problems(y, replace(state.of_frames(rows), widths=None), "mmse", numbers)
        estimates = [(p.rows, p.solve_with(Prior(*(v[p.rows] for v in prior)))) for p in found]
    else:
        # The frames are not consecutive, so by default each comes alone, with its number.
        step, estimates = len(rows) if per_frame_tags_of(part) else 1, []
        for start in range(0, len(rows), step):
            some = slice(start, start + step)
            means = in_frame(prior.means[some].copy(), state.data)
            own = state.of_frames(rows[some])
            own = replace(own, prior=Prior(means, prior.variances[some].copy()))
            estimates.append((some, run_equalizer(part, y[some], own)))
        if not all(each.measured.size for _, each in estimates):
            raise fault("equalizer", part, "takes a prior, so it must give (symbols, variances)")
    symbols, variances, _ = gathered(estimates, y)
    return symbols.astype(np.complex64, copy=False), variances.astype(np.float32, copy=False)
