"""The controller interface: the request that goes in, and the tuning that comes out."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from afdm_blocks.checks import whole
from afdm_blocks.dsp.equalizers.pruning import WholeBand
from afdm_blocks.dsp.mapping.constellation import Constellation
from afdm_blocks.dsp.propagation.paths import Paths
from afdm_blocks.dsp.waveform import AnyWaveform
from afdm_blocks.dsp.waveform.family import Family


class Tuning(NamedTuple):
    """What to send with, and the pruning to receive with: None where the equalizer needs none."""

    waveform: AnyWaveform
    widths: tuple[int, ...] | WholeBand | None


@dataclass(frozen=True, eq=False, kw_only=True)
class TuningRequest:
    """A channel realization to tune for, and the limits on the choice.

    Attributes:
        paths: With the gains of the first of the `hold` frames that the tuning is for.
        start: The waveform before any search. It has n and the prefix.
        tunable: Whether another waveform may be chosen.
        band: d, or None where no band limits the choice.
        whole_band: Whether the whole band is kept, so that there are no widths to choose.
        doppler: The channel's largest normalized Doppler, if it is known.
        exact: Whether a search must evaluate every candidate in full, without screening.
    """

    paths: Paths
    noise_var: float
    hold: int
    start: AnyWaveform
    tunable: bool
    constellation: Constellation
    band: int | None
    whole_band: bool
    doppler: float | None = None
    exact: bool = False

    def frames(self, count: int) -> Paths:
        """The paths in one frame from each of up to `count` equal parts of the `hold` frames.

        The paths' relative phases rotate from frame to frame, and the BER changes with them. The
        frames are unevenly spaced, so that they cannot fall in step with a Doppler shift.
        """
        numbers = np.arange(min(whole("hold", self.hold, 1, 2**62), count))
        if self.hold > count:
            places = numbers + (numbers + 1) ** 2 * 0.618034 % 1
            numbers = np.asarray(places * (self.hold / count), np.int64)
        return self.paths.at_frames(numbers, self.start.n, self.start.prefix)


class AnyController(ABC):
    """Tunes for each realization. A function of `(paths, noise_var, n, prefix)` also serves.

    >>> from afdm_blocks.dsp import Waveform
    >>> from afdm_blocks.link import Link
    >>> def rule(paths, noise_var, n, prefix): return Waveform(n, 5 / (2 * n), 0.001, prefix)
    >>> Link(controller=rule, equalizer="mmse", frames=2).run("inline").c1 == 5 / 512
    True
    """

    #: It leaves c1 and the widths to the settings.
    keeps_settings = False
    #: It searches widths, which takes long and has limits.
    runs_search = False
    #: The band limits its choice of c1 even for an equalizer that prunes nothing.
    limited_by_band = False

    @abstractmethod
    def tune(self, request: TuningRequest) -> Tuning | AnyWaveform:
        """The tuning, or only a waveform, which gets even widths if the equalizer needs any."""

    def tune_many(self, requests: Sequence[TuningRequest]) -> Sequence[Tuning | AnyWaveform]:
        """`tune` for each of some requests that differ only in their paths and their pruning."""
        return [self.tune(request) for request in requests]

    def can_tune(self, waveform: Family) -> bool:
        return waveform.tunable
