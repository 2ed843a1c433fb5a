"""The algorithms that a link's settings select, and which other settings then apply."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from afdm_blocks import dsp
from afdm_blocks.channels.antennas import CORRELATIONS, Antennas
from afdm_blocks.channels.catalog import CHANNELS
from afdm_blocks.channels.factory import ModelFactory
from afdm_blocks.dsp.codes.catalog import CODES
from afdm_blocks.dsp.equalizers.catalog import EQUALIZERS
from afdm_blocks.dsp.estimators.catalog import ESTIMATORS
from afdm_blocks.dsp.estimators.patterns import PATTERNS
from afdm_blocks.dsp.mapping.catalog import CONSTELLATIONS
from afdm_blocks.dsp.mapping.qam import as_constellation
from afdm_blocks.dsp.propagation.amplifier import AMPLIFIERS
from afdm_blocks.dsp.tuning.catalog import CONTROLLERS, Bemani, default_controller
from afdm_blocks.dsp.tuning.tuner import is_banded, is_pinned
from afdm_blocks.dsp.waveform.catalog import WAVEFORMS
from afdm_blocks.dsp.waveform.family import Family
from afdm_blocks.link.emulated.user_blocks import EDITS
from afdm_blocks.parts.catalog import Catalog
from afdm_blocks.parts.origin import is_built_in

#: By the name of their setting.
CATALOGS: Mapping[str, Catalog[Any]] = {
    each.role: each
    for each in (
        *(WAVEFORMS, CONSTELLATIONS, CHANNELS, EQUALIZERS, CONTROLLERS, CODES),
        *(ESTIMATORS, PATTERNS, AMPLIFIERS, CORRELATIONS, EDITS),
    )
}


class Parts(NamedTuple):
    """The parts of some `Settings`, and what follows from them for the other settings.

    Attributes:
        mapper_bits: The `bits_per_frame` of a user's mapper, if it states them.
    """

    settings: Any
    waveform: Family
    constellation: dsp.Constellation
    channel: ModelFactory
    equalizer: dsp.AnyEqualizer
    controller: dsp.AnyController
    mapper_bits: int | None = None

    @classmethod
    def of(cls, s: Any) -> Self:
        equalizer = EQUALIZERS.find(s.equalizer)
        default = default_controller(equalizer, is_pinned(s))
        if s.estimator is not None and not is_pinned(s):
            default = Bemani.name
        points = s.constellation
        return cls(
            s,
            WAVEFORMS.find(s.waveform),
            as_constellation(s.qam) if points is None else CONSTELLATIONS.find(points),
            CHANNELS.find(s.channel),
            equalizer,
            CONTROLLERS.find(default if s.controller is None else s.controller),
        )

    @property
    def estimated(self) -> bool:
        return bool(self.settings.csi == "estimated")

    @property
    def antennas(self) -> Antennas:
        return Antennas.of(self.settings.antennas)

    @property
    def has_antennas(self) -> bool:
        """Whether there are several at some end."""
        return self.antennas != (1, 1)

    @property
    def has_pilots(self) -> bool:
        """Whether every frame has pilots, for the setting `estimator`."""
        return self.settings.estimator is not None and not self.estimated

    @property
    def knows_paths(self) -> bool:
        """Whether the receiver is given the true delays and Dopplers."""
        return not self.estimated and self.settings.estimator in (None, "perfect")

    @property
    def coded(self) -> bool:
        return self.settings.code is not None

    @property
    def controller_chooses(self) -> bool:
        """Whether a controller was asked for that chooses c1 and the widths itself."""
        return self.settings.controller is not None and not self.controller.keeps_settings

    @property
    def controller_applies(self) -> bool:
        """Whether the controller is one that this waveform can have."""
        return is_built_in(self.controller) or self.controller.can_tune(self.waveform)

    @property
    def sets_c2(self) -> bool:
        return self.waveform.has_c1 and is_built_in(self.controller) and not self.estimated

    @property
    def banded(self) -> bool:
        return is_banded(self.equalizer, self.controller, self.waveform)

    @property
    def has_windows(self) -> bool:
        return self.banded and self.waveform.daft and not (self.estimated or self.has_pilots)

    @property
    def uses_speed(self) -> bool:
        given = self.settings.max_doppler, self.settings.normalized_doppler
        return self.channel.fades and given == (None, None)

    @property
    def runs_search(self) -> bool:
        """Whether a search judges the frames of each realization."""
        has_choice = self.waveform.has_c1 or (self.banded and self.waveform.daft)
        return self.controller.runs_search and has_choice and not self.estimated

    @property
    def uses_hold(self) -> bool:
        return self.channel.random or self.estimated or (self.runs_search and not self.channel.flat)
