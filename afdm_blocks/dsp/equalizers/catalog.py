"""The equalizers by name."""

from typing import Any

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, ChannelState
from afdm_blocks.dsp.waveform.family import Family
from afdm_blocks.parts.catalog import Catalog, instance
from afdm_blocks.parts.guard import Mismatch
from afdm_blocks.parts.origin import Adaptor, unwrapped

#: The receiver of Mao et al.
DEFAULT_EQUALIZER = "lc-bmmse"


class _Function(AnyEqualizer, Adaptor):
    def __init__(self, source: Any) -> None:
        self.source = source
        for name in AnyEqualizer.__annotations__:
            setattr(self, name, getattr(unwrapped(source), name, getattr(self, name)))

    def __call__(self, y: Array, state: ChannelState) -> Any:
        return self.source(y, state)


def _adapt(source: Any) -> AnyEqualizer:
    made = instance("equalizer", source)
    if not callable(made):
        advice = ': give a block as blocks={"equalizer": ...}' if hasattr(made, "process") else ""
        raise ValueError(
            f"an equalizer is a name or a function of (y, state), got {made!r:.60}{advice}"
        )
    return made if isinstance(made, AnyEqualizer) else _Function(made)


EQUALIZERS = Catalog(
    "equalizer",
    {
        "lc-bmmse": "afdm_blocks.dsp.equalizers.banded:LcBmmse",
        "mmse": "afdm_blocks.dsp.equalizers.banded:Mmse",
        "ep": "afdm_blocks.dsp.equalizers.ep:Ep",
        "zf": "afdm_blocks.dsp.equalizers.banded:Zf",
        "one-tap": "afdm_blocks.dsp.equalizers.one_tap:OneTap",
        "ml": "afdm_blocks.dsp.equalizers.ml:Ml",
        "mp": "afdm_blocks.dsp.equalizers.mp:Mp",
        "mrc": "afdm_blocks.dsp.equalizers.mrc:Mrc",
    },
    _adapt,
)


def check_antennas(equalizer: AnyEqualizer) -> None:
    """Refuse an equalizer that is for one antenna at each end."""
    if not equalizer.takes_antennas:
        raise Mismatch(
            f"the {EQUALIZERS.label(equalizer)} equalizer is for one antenna at each end",
            "use mmse or ep",
        )


def check_takes(equalizer: AnyEqualizer, waveform: Family) -> None:
    """Refuse a waveform that the equalizer is not for."""
    if equalizer.waveforms is not None and waveform.name not in equalizer.waveforms:
        raise Mismatch(
            f"the {EQUALIZERS.label(equalizer)} equalizer needs the "
            f"{' or '.join(equalizer.waveforms)} waveform, not {waveform.name}"
        )
