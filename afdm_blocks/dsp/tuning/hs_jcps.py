"""HS-JCPS as a controller."""

import numpy as np

from afdm_blocks.dsp.paths import Paths
from afdm_blocks.dsp.tuning.base import TuningRequest
from afdm_blocks.dsp.tuning.searching import Searching
from afdm_blocks.dsp.waveform import Waveform


class HsJcps(Searching):
    """Searches c1 and the widths together."""

    name = "hs-jcps"
    _banded = True

    def _finalists(
        self, request: TuningRequest, start: Waveform, among: list[int] | None
    ) -> list[int]:
        assert among is not None, "the band limits the choice"
        return among

    def _spread(self, paths: Paths) -> float:
        # The cost shows whether the tails of an interpolator are worth their room.
        return max(1.0, float(np.ptp(paths.delays))) if super()._spread(paths) else 0.0
