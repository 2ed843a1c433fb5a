"""FCDA as a controller."""

import math
from collections.abc import Sequence

from afdm_blocks.checks import real
from afdm_blocks.dsp.equalizers.linear import MAX_NOISE_VAR
from afdm_blocks.dsp.propagation.paths import Paths
from afdm_blocks.dsp.tuning.base import TuningRequest
from afdm_blocks.dsp.tuning.fcda_search import fcda
from afdm_blocks.dsp.tuning.quick_fcda import quick_metrics
from afdm_blocks.dsp.tuning.searching import Searching
from afdm_blocks.dsp.waveform import Waveform

#: Its metric varies less between frames than the BER does.
_MOST_FRAMES = 4


class Fcda(Searching):
    """Chooses c1 for the full MMSE. For LC-BMMSE it chooses among those that fit the band."""

    name = "fcda"

    def _finalists(
        self, requests: Sequence[TuningRequest], start: Waveform, among: Sequence[list[int] | None]
    ) -> list[list[int]]:
        finalists = [each or [] for each in among]
        undecided = [place for place, each in enumerate(finalists) if len(each) != 1]
        if not undecided:
            return finalists
        draws = [_judged(requests[place]) for place in undecided]
        noise_var = real("noise_var", requests[0].noise_var, 0, MAX_NOISE_VAR)
        exact = requests[0].exact
        metrics = [None] * len(draws) if exact else quick_metrics(start.n, draws, noise_var)
        for place, paths, metric in zip(undecided, draws, metrics, strict=True):
            if metric is None:
                k = fcda(start, paths, noise_var, among[place])
            elif candidates := among[place]:
                k = candidates[metric[[each - 1 for each in candidates]].argmin()]
            else:
                k = int(metric.argmin()) + 1
            finalists[place] = [k]
        return finalists


def _judged(request: TuningRequest) -> Paths:
    if request.hold == 1 and request.paths.gains.ndim == 1:
        return request.paths
    return request.frames(min(_MOST_FRAMES, math.ceil(request.hold / 64)))
