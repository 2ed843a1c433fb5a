"""Mao et al.'s controllers, HS-JCPS and FCDA, which choose c1 = k/(2N) and the pruning widths."""

import math
from collections.abc import Sequence

import numpy as np

from afdm_blocks.checks import real
from afdm_blocks.dsp.equalizers.linear import MAX_NOISE_VAR
from afdm_blocks.dsp.equalizers.pruning import WholeBand
from afdm_blocks.dsp.propagation.paths import Paths, grid_taps
from afdm_blocks.dsp.tuning.base import AnyController, Tuning, TuningRequest
from afdm_blocks.dsp.tuning.ber_cost import Costs
from afdm_blocks.dsp.tuning.fast_fcda import fast_metrics
from afdm_blocks.dsp.tuning.fast_jcps import fast_search
from afdm_blocks.dsp.tuning.fcda_search import fcda, with_c1_index
from afdm_blocks.dsp.tuning.jcps_search import checked_rooms, fitting_c1, hs_jcps
from afdm_blocks.dsp.waveform import Waveform
from afdm_blocks.dsp.waveform.family import Family

#: The most frames of a realization on which a tuning is evaluated.
_BER_FRAMES = 16
#: The same for FCDA, whose metric varies less between frames than the BER does.
_FCDA_FRAMES = 4


class SearchController(AnyController):
    """Takes the finalist with the least BER behind LC-BMMSE."""

    runs_search = True

    def _finalists(self, requests: Sequence[TuningRequest], start: Waveform) -> list[list[int]]:
        """For each request, the c1 indices whose BER is worth computing."""
        return [self._candidates(request, start) for request in requests]

    def _spread(self, paths: Paths) -> float:
        """The delay spread in samples that whole-band pruning must cover."""
        return float(np.ptp(grid_taps(paths.delays).delays))

    def tune(self, request: TuningRequest) -> Tuning:
        return self.tune_many([request])[0]

    def tune_many(self, requests: Sequence[TuningRequest]) -> list[Tuning]:
        start = requests[0].start
        assert isinstance(start, Waveform)
        pairs = zip(requests, self._finalists(requests, start), strict=True)
        return [self._best(request, start, finalists) for request, finalists in pairs]

    def _best(self, request: TuningRequest, start: Waveform, finalists: list[int]) -> Tuning:
        k, band = finalists[0], request.band
        if band is None:
            return Tuning(with_c1_index(start, k), None)
        given = (request.frames(_BER_FRAMES), request.noise_var)
        if not request.whole_band:
            rooms = checked_rooms(start, request.paths, band, None, finalists)
            qam = request.constellation
            if not request.exact and (quick := fast_search(start.n, *given, qam, rooms)):
                return Tuning(with_c1_index(start, quick[0]), quick[1:])
            best = hs_jcps(start, *given, band, qam=qam, candidates=finalists)
            return Tuning(with_c1_index(start, best.c1_index), best.widths)
        if len(finalists) > 1:
            rest, kept = (*given, request.constellation), WholeBand(band)
            k = min(finalists, key=lambda k: Costs(with_c1_index(start, k), *rest)(kept))
        return Tuning(with_c1_index(start, k), WholeBand(band))

    def _candidates(self, request: TuningRequest, start: Waveform) -> list[int]:
        """The c1 indices that fit the band. The list is empty if no band limits the choice."""
        if not request.tunable:
            return [int(start.c1_index)]
        if request.band is None:
            return []
        if not request.whole_band:
            return fitting_c1(start, request.paths, request.band)
        spread = self._spread(request.paths)
        return list(range(1, max(1, int(request.band / spread) if spread else 1) + 1))

    def can_tune(self, waveform: Family) -> bool:
        return waveform.daft


class HsJcps(SearchController):
    """Searches c1 and the widths together."""

    name = "hs-jcps"
    limited_by_band = True

    def _spread(self, paths: Paths) -> float:
        # The cost shows whether the tails of an interpolator are worth their room.
        return max(1.0, float(np.ptp(paths.delays))) if super()._spread(paths) else 0.0


class Fcda(SearchController):
    """Chooses c1 for the full MMSE. For LC-BMMSE it chooses among those that fit the band."""

    name = "fcda"

    def _finalists(self, requests: Sequence[TuningRequest], start: Waveform) -> list[list[int]]:
        finalists = super()._finalists(requests, start)
        undecided = [place for place, each in enumerate(finalists) if len(each) != 1]
        if not undecided:
            return finalists
        draws = [_fcda_frames(requests[place]) for place in undecided]
        noise_var = real("noise_var", requests[0].noise_var, 0, MAX_NOISE_VAR)
        exact = requests[0].exact
        metrics = [None] * len(draws) if exact else fast_metrics(start.n, draws, noise_var)
        for place, paths, metric in zip(undecided, draws, metrics, strict=True):
            if metric is None:
                k = fcda(start, paths, noise_var, finalists[place] or None)
            elif candidates := finalists[place]:
                k = candidates[metric[[each - 1 for each in candidates]].argmin()]
            else:
                k = int(metric.argmin()) + 1
            finalists[place] = [k]
        return finalists


def _fcda_frames(request: TuningRequest) -> Paths:
    if request.hold == 1 and not request.paths.has_rows:
        return request.paths
    return request.frames(min(_FCDA_FRAMES, math.ceil(request.hold / 64)))
