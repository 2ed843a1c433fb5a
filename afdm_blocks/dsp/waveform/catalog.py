"""The waveforms by name."""

from typing import Any

from afdm_blocks.dsp.waveform.base import AnyWaveform
from afdm_blocks.dsp.waveform.family import Family, OwnFamily
from afdm_blocks.parts.catalog import Catalog
from afdm_blocks.parts.origin import unwrapped


def _adapt(source: Any) -> Family:
    if isinstance(source, Family):
        return source
    if not (callable(source) or isinstance(source, AnyWaveform)):
        raise ValueError(
            f"a waveform is a name, a dsp.AnyWaveform, or a class or function of (n, prefix) "
            f"that makes one, got {source!r:.60}"
        )
    tunable = bool(getattr(unwrapped(source), "tunable", False))
    return OwnFamily(WAVEFORMS.label(source), source, tunable)


WAVEFORMS = Catalog(
    "waveform",
    {
        "afdm": "afdm_blocks.dsp.waveform.daft:AFDM",
        "ofdm": "afdm_blocks.dsp.waveform.daft:OFDM",
        "ocdm": "afdm_blocks.dsp.waveform.daft:OCDM",
        "otfs": "afdm_blocks.dsp.waveform.otfs:OTFS",
    },
    _adapt,
)
