"""The controllers by name, and those that search nothing."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from afdm_blocks.checks import whole
from afdm_blocks.dsp.equalizers.base import AnyEqualizer
from afdm_blocks.dsp.tuning.base import AnyController, TuningRequest
from afdm_blocks.dsp.waveform import MAX_N, AnyWaveform, Waveform
from afdm_blocks.dsp.waveform.family import Family
from afdm_blocks.parts.catalog import Catalog, instance
from afdm_blocks.parts.origin import Adaptor


@dataclass(frozen=True)
class Bemani(AnyController):
    """c1 = (2(α_max + ξ) + 1)/(2N), the rule of Bemani, Ksairi and Kountouris.

    It keeps different delays apart. α_max is the largest Doppler, rounded to whole spacings.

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
        "bemani": "afdm_blocks.dsp.tuning.catalog:Bemani",
    },
    _adapt,
)
FIXED = "fixed"


def default_controller(equalizer: AnyEqualizer, pinned: bool) -> str:
    """The default controller's name. `pinned` says that the settings give c1 or the widths."""
    if pinned:
        return FIXED
    return "hs-jcps" if equalizer.prunes else "fcda"
