"""The controllers by name."""

from typing import Any

from afdm_blocks.dsp.equalizers.base import AnyEqualizer
from afdm_blocks.dsp.tuning.base import AnyController, TuningRequest
from afdm_blocks.dsp.waveform import AnyWaveform
from afdm_blocks.dsp.waveform.family import Family
from afdm_blocks.parts.catalog import Catalog, instance
from afdm_blocks.parts.origin import Adaptor


class NoSearch(AnyController):
    """Keeps the c1 and the widths of the settings."""

    name = "fixed"
    keeps_settings = True

    def tune(self, request: TuningRequest) -> AnyWaveform:
        return request.start

    def can_tune(self, waveform: Family) -> bool:
        return True


class _FunctionController(AnyController, Adaptor):
    def __init__(self, source: Any) -> None:
        self.source = source

    def tune(self, request: TuningRequest) -> Any:
        start = request.start
        return self.source(request.paths, request.noise_var, start.n, start.prefix)


def _adapt(source: Any) -> AnyController:
    made = instance("controller", source)
    if isinstance(made, AnyController):
        return made
    if not callable(made):
        advice = ': give a block as blocks={"controller": ...}' if hasattr(made, "process") else ""
        raise ValueError(
            f"a controller is a name or a function of (paths, noise_var, n, prefix), "
            f"got {made!r:.60}{advice}"
        )
    return _FunctionController(made)


CONTROLLERS = Catalog(
    "controller",
    {
        "hs-jcps": "afdm_blocks.dsp.tuning.search_controllers:HsJcps",
        "fcda": "afdm_blocks.dsp.tuning.search_controllers:Fcda",
        "fixed": "afdm_blocks.dsp.tuning.catalog:NoSearch",
        "bemani": "afdm_blocks.dsp.tuning.bemani:Bemani",
    },
    _adapt,
)
FIXED = "fixed"


def default_controller(equalizer: AnyEqualizer, pinned: bool) -> str:
    """The default controller's name. `pinned` says that the settings give c1 or the widths."""
    if pinned:
        return FIXED
    return "hs-jcps" if equalizer.prunes else "fcda"
