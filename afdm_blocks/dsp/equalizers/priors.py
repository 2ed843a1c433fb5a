"""Equalization with symbol priors, for the later rounds of a turbo receiver."""

from dataclasses import replace

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.banded import problems
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, ChannelState, Prior, gathered
from afdm_blocks.dsp.equalizers.call import run_equalizer
from afdm_blocks.parts.guard import fault
from afdm_blocks.parts.origin import per_frame_tags_of


def equalize_with_prior(
    part: AnyEqualizer | None, y: Array, state: ChannelState, rows: Array, prior: Prior
) -> tuple[Array, Array]:
    """The symbols and variances of those `rows` of `y`, which the `prior` is for.

    They come from `part` if it `takes_prior`, and else from the exact MMSE.
    """
    y = y[rows]
    if part is None or not part.takes_prior:
        numbers = state.first % y.shape[1] + rows
        found = problems(y, replace(state.of_frames(rows), widths=None), "mmse", numbers)
        estimates = [(p.rows, p.solve_with(Prior(*(v[p.rows] for v in prior)))) for p in found]
    else:
        # The frames are not consecutive, so by default each comes alone, with its number.
        step, estimates = len(rows) if per_frame_tags_of(part) else 1, []
        for start in range(0, len(rows), step):
            some = slice(start, start + step)
            own = replace(
                state.of_frames(rows[some]), prior=Prior(*(v[some].copy() for v in prior))
            )
            estimates.append((some, run_equalizer(part, y[some], own)))
        if not all(each.measured.size for _, each in estimates):
            raise fault("equalizer", part, "takes a prior, so it must give (symbols, variances)")
    symbols, variances, _ = gathered(estimates, y)
    return symbols.astype(np.complex64, copy=False), variances.astype(np.float32, copy=False)
