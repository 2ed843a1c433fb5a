"""The controller that searches nothing."""

from afdm_blocks.dsp.tuning.base import AnyController, TuningRequest
from afdm_blocks.dsp.waveform import AnyWaveform
from afdm_blocks.dsp.waveform.family import Family


class NoSearch(AnyController):
    """Keeps the c1 and the widths of the settings."""

    name = "fixed"
    _fixed = True

    def tune(self, request: TuningRequest) -> AnyWaveform:
        return request.start

    def _serves(self, waveform: Family) -> bool:
        return True
