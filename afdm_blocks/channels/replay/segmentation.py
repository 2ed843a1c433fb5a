"""Cutting sequences of responses into segments that a few tones can follow."""

import math
from typing import NamedTuple

import numpy as np

from afdm_blocks.channels.replay.tone_fit import MAX_TONES, Tones, fit
from afdm_blocks.checks import Array
from afdm_blocks.dsp.propagation.paths import MAX_PATHS

#: The limit on segments times taps.
MAX_FITS = 2**17
#: A segment is halved until its residual is this small, but keeps at least this many steps.
_GOOD, _LEAST_STEPS = 1e-3, 11
_MOST_FRAMES = 64
#: The number of segments on which a segment length is tried.
_TRIED = 12


class Segments(NamedTuple):
    """The fitted tones, the segments per sequence, and the steps that each segment spans."""

    tones: Tones
    per_sequence: int
    steps: int


def cut(responses: Array, frame_steps: float, steps: float | None) -> Segments:
    """Fit all of `responses`, shape (sequences, steps, taps).

    Args:
        frame_steps: The length of a frame, in steps from one response to the next.
        steps: The longest segment, in the same unit. None chooses it by the fit.
    """
    sequences, total, taps = responses.shape[0], responses.shape[1] - 1, responses.shape[2]
    longest = max(_MOST_FRAMES * frame_steps, 2 * _LEAST_STEPS) if steps is None else steps
    counts = [max(1, math.ceil(total / max(1, math.floor(longest + 1e-6))))]
    if (fits := counts[0] * sequences * taps) > MAX_FITS:
        raise ValueError(
            f"its stretches times its taps are {fits}, past the limit of {MAX_FITS}: "
            "keep a part of it, or give a longer stretch_s"
        )
    most = min(int(total / max(_LEAST_STEPS, frame_steps)), MAX_FITS // (sequences * taps))
    while steps is None and counts[-1] < most:
        counts.append(min(2 * counts[-1], most))
    return _fit(responses, _fewest(responses, counts) if len(counts) > 1 else counts[0])


def _fewest(responses: Array, counts: list[int]) -> int:
    """The least count that fits well or, as with noisy responses, nearly as well as any."""
    residuals = {}
    for count in counts:
        residuals[count] = _fit(responses, count, _TRIED).tones.residual
        if residuals[count] <= _GOOD:
            return count
    return next(count for count in counts if residuals[count] <= 1.5 * min(residuals.values()))


def _fit(responses: Array, each: int, only: int | None = None) -> Segments:
    sequences, total, taps = responses.shape[0], responses.shape[1] - 1, responses.shape[2]
    steps, numbers = -(-total // each), np.arange(sequences * each)
    if only is not None:
        numbers = np.unique(np.linspace(0, numbers[-1], only).astype(np.int64))
    starts = np.linspace(0, total - steps, each).round().astype(np.int64)[numbers % each]
    most = min(MAX_TONES, MAX_PATHS // taps)
    return Segments(fit(responses, numbers // each, starts, steps + 1, most), each, steps)
