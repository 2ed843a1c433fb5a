"""FCDA as a controller."""

import math

from afdm_blocks.dsp.tuning.base import TuningRequest
from afdm_blocks.dsp.tuning.fcda_search import fcda
from afdm_blocks.dsp.tuning.searching import Searching
from afdm_blocks.dsp.waveform import Waveform

#: Its metric varies less between frames than the BER does.
_MOST_FRAMES = 4


class Fcda(Searching):
    """Chooses c1 for the full MMSE. For LC-BMMSE it chooses among those that fit the band."""

    name = "fcda"

    def _finalists(
        self, request: TuningRequest, start: Waveform, among: list[int] | None
    ) -> list[int]:
        if among is not None and len(among) == 1:
            return among
        judged = request.frames(min(_MOST_FRAMES, math.ceil(request.hold / 64)))
        return [fcda(start, judged, request.noise_var, among)]
