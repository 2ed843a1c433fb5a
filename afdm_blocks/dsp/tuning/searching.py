"""What the paper's two controllers share: a choice among c1 = k/(2N), and then of the widths."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from afdm_blocks.dsp.equalizers.pruning import WholeBand
from afdm_blocks.dsp.propagation.paths import Paths, grid_taps
from afdm_blocks.dsp.tuning.base import AnyController, Tuning, TuningRequest
from afdm_blocks.dsp.tuning.costs import Costs
from afdm_blocks.dsp.tuning.fcda_search import with_c1_index
from afdm_blocks.dsp.tuning.jcps_search import checked_rooms, fitting_c1, hs_jcps
from afdm_blocks.dsp.tuning.quick_jcps import quick_search
from afdm_blocks.dsp.waveform import Waveform
from afdm_blocks.dsp.waveform.family import Family

#: Frames that judge a held tuning.
_JUDGED_FRAMES = 16


class Searching(AnyController):
    """Takes the finalist with the least BER behind LC-BMMSE."""

    _searches = True

    @abstractmethod
    def _finalists(
        self, requests: Sequence[TuningRequest], start: Waveform, among: Sequence[list[int] | None]
    ) -> list[list[int]]:
        """For each request, those of its c1 indices that are worth their cost. None means all."""

    def _spread(self, paths: Paths) -> float:
        """The delays that a whole band must hold at each c1."""
        return float(np.ptp(grid_taps(paths.delays).delays))

    def tune(self, request: TuningRequest) -> Tuning:
        return self._tune_all([request])[0]

    def _tune_all(self, requests: Sequence[TuningRequest]) -> list[Tuning]:
        start = requests[0].start
        assert isinstance(start, Waveform)
        among = [self._candidates(request, start) for request in requests]
        pairs = zip(requests, self._finalists(requests, start, among), strict=True)
        return [self._best(request, start, finalists) for request, finalists in pairs]

    def _best(self, request: TuningRequest, start: Waveform, finalists: list[int]) -> Tuning:
        k, band = finalists[0], request.band
        if band is None:
            return Tuning(with_c1_index(start, k), None)
        given = (request.frames(_JUDGED_FRAMES), request.noise_var)
        if not request.whole_band:
            rooms = checked_rooms(start, request.paths, band, None, finalists)
            qam = request.constellation
            if not request.exact and (quick := quick_search(start.n, *given, qam, rooms)):
                return Tuning(with_c1_index(start, quick[0]), quick[1:])
            best = hs_jcps(start, *given, band, qam=qam, candidates=finalists)
            return Tuning(with_c1_index(start, best.c1_index), best.widths)
        if len(finalists) > 1:
            rest, kept = (*given, request.constellation), WholeBand(band)
            k = min(finalists, key=lambda k: Costs(with_c1_index(start, k), *rest)(kept))
        return Tuning(with_c1_index(start, k), WholeBand(band))

    def _candidates(self, request: TuningRequest, start: Waveform) -> list[int] | None:
        if not request.tunable:
            return [int(start.c1_index)]
        if request.band is None:
            return None
        if not request.whole_band:
            return fitting_c1(start, request.paths, request.band)
        spread = self._spread(request.paths)
        return list(range(1, max(1, int(request.band / spread) if spread else 1) + 1))

    def _serves(self, waveform: Family) -> bool:
        return waveform.daft
