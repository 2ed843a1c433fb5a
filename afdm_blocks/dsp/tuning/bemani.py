"""The rule for c1 of Bemani, Ksairi and Kountouris."""

import math
from dataclasses import dataclass, replace

import numpy as np

from afdm_blocks.checks import whole
from afdm_blocks.dsp.tuning.base import AnyController, TuningRequest
from afdm_blocks.dsp.waveform import MAX_N, Waveform
from afdm_blocks.dsp.waveform.family import Family


@dataclass(frozen=True)
class Bemani(AnyController):
    """c1 = (2(α_max + ξ) + 1)/(2N), which keeps paths of different delays apart.

    α_max is the channel's largest Doppler in subcarrier spacings, rounded to a whole number.

    Attributes:
        xi: ξ, the guard for fractional Doppler. None means 1, or 0 where the Dopplers are whole.
    """

    xi: int | None = None

    name = "bemani"

    def __post_init__(self) -> None:
        whole("xi", self.xi or 0, 0, MAX_N)

    def tune(self, request: TuningRequest) -> Waveform:
        start, dopplers = request.start, request.paths.dopplers
        assert isinstance(start, Waveform)
        if request.doppler is None:
            largest = float(np.abs(dopplers).max())
        else:  # A change of speed can take a realization past it.
            largest = max(request.doppler, float(np.ptp(dopplers)) / 2)
        apart = dopplers - dopplers[0]
        xi = int(not np.allclose(apart, np.rint(apart))) if self.xi is None else self.xi
        return replace(start, c1=(2 * (math.ceil(largest - 0.5) + xi) + 1) / (2 * start.n))

    def can_tune(self, waveform: Family) -> bool:
        return waveform.has_c1
