"""HS-JCPS as a controller."""

from collections.abc import Sequence

import numpy as np

from afdm_blocks.dsp.propagation.paths import Paths
from afdm_blocks.dsp.tuning.base import TuningRequest
from afdm_blocks.dsp.tuning.searching import Searching
from afdm_blocks.dsp.waveform import Waveform


class HsJcps(Searching):
    """Searches c1 and the widths together."""

    name = "hs-jcps"
    _banded = True

    def _finalists(
        self, requests: Sequence[TuningRequest], start: Waveform, among: Sequence[list[int] | None]
    ) -> list[list[int]]:
        assert None not in among, "the band limits the choice"
        return [each or [] for each in among]

    def _spread(self, paths: Paths) -> float:
        # The cost shows whether the tails of an interpolator are worth their room.
        return max(1.0, float(np.ptp(paths.delays))) if super()._spread(paths) else 0.0
