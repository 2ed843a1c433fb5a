"""The choice of c1 and the pruning for a channel: which search, for which receiver."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from afdm_blocks.checks import choice, real, whole
from afdm_blocks.dsp.equalizers.base import AnyEqualizer
from afdm_blocks.dsp.equalizers.catalog import DEFAULT_EQUALIZER, EQUALIZERS, check_takes
from afdm_blocks.dsp.equalizers.pruning import WholeBand, band_needed, check_fit, checked_widths
from afdm_blocks.dsp.mapping.constellation import Constellation
from afdm_blocks.dsp.mapping.qam import as_constellation
from afdm_blocks.dsp.propagation.paths import MAX_PATHS, Paths, one_realization
from afdm_blocks.dsp.tuning.base import AnyController, Tuning, TuningRequest
from afdm_blocks.dsp.tuning.catalog import CONTROLLERS, FIXED, default_controller
from afdm_blocks.dsp.tuning.jcps_search import check_search, even_widths, searchable
from afdm_blocks.dsp.waveform import MAX_N, AnyWaveform, Waveform
from afdm_blocks.dsp.waveform.catalog import WAVEFORMS
from afdm_blocks.dsp.waveform.family import Family, of_size
from afdm_blocks.parts.catalog import Catalog, loaded
from afdm_blocks.parts.guard import guarded
from afdm_blocks.parts.origin import is_built_in

PRUNINGS = ("paths", "band")
DEFAULT_BAND = 16
#: The catalog for each field of a `Tuner` that names a part.
CATALOGS: dict[str, Catalog[Any]] = {
    "method": CONTROLLERS,
    "waveform": WAVEFORMS,
    "equalizer": EQUALIZERS,
}


def is_pinned(s: Any) -> bool:
    """Whether the settings give c1 or the widths, which turns the default search off."""
    return any(each is not None for each in (s.c1_index, s.c1, s.widths))


def is_banded(equalizer: AnyEqualizer, controller: AnyController, waveform: Family) -> bool:
    """Whether the band has any effect."""
    return equalizer.prunes or (controller.limited_by_band and waveform.has_c1)


@dataclass(frozen=True, kw_only=True)
class Tuner:
    """Chooses a `Tuning` (c1 and the pruning) for each channel realization.

    Attributes:
        method: "hs-jcps" searches c1 and the widths together. "fcda" chooses c1 by FCDA; for
            LC-BMMSE it chooses among those that fit the band, and then searches the widths.
            "fixed" searches nothing. It may be your own. None means "fixed" if `c1_index` or
            `widths` is given, else "hs-jcps" for LC-BMMSE and "fcda" for the other equalizers.
        waveform: "afdm", "ofdm", "ocdm", "otfs" or your own. Only AFDM has a c1 to choose.
        equalizer: The receiver to tune for.
        qam: The order or the constellation whose BER the search minimizes.
        band: d. None means 16, or N − 1 where that is less.
        pruning: "paths" for a window on each path, or "band" for `WholeBand`. None means "paths",
            except for OTFS, fractional delays, and more paths or band than a search takes.
        c1_index: k for "fixed". None means 1.
        widths: For "fixed". None spreads the band evenly.
        c2: AFDM's second chirp rate. None means 1/(2N).
        c1: For "fixed", in place of `c1_index`: any number.
        doppler: For "bemani": the channel's largest shift in subcarrier spacings. None takes
            each realization's own.

    >>> paths = Paths([0.8, 0.6], [0, 2], [0.2, 0.1])
    >>> Tuner(c1_index=3).tune(paths, noise_var=0.02, n=256, prefix=2).widths
    (5, 5)
    """

    method: Any = None
    waveform: Any = "afdm"
    equalizer: Any = DEFAULT_EQUALIZER
    qam: int | Constellation = 4
    band: int | None = None
    pruning: str | None = None
    c1_index: int | None = None
    widths: Sequence[int] | None = None
    c2: float | None = None
    c1: float | None = None
    doppler: float | None = None

    def __post_init__(self) -> None:
        if self.widths is not None:
            count = min(max(np.size(self.widths), 1), MAX_PATHS)
            object.__setattr__(self, "widths", checked_widths(self.widths, count))
        for name in CATALOGS:
            object.__setattr__(self, name, loaded(getattr(self, name)))
        as_constellation(self.qam)
        if self.band is not None:
            whole("band", self.band, 0, MAX_N - 1)
        if self.pruning is not None:
            choice("pruning", self.pruning, PRUNINGS)
        for name in ("c1", "c2", "doppler"):
            if getattr(self, name) is not None:
                real(name, getattr(self, name), -1e6, 1e6)
        self._refuse_conflicts()

    def _refuse_conflicts(self) -> None:
        family = self.waveform_family
        if not self._chosen.keeps_settings and is_pinned(self):
            raise ValueError(
                f"the {self.chosen_method} controller chooses c1 and the widths itself: "
                "leave them out, or use the fixed controller"
            )
        if not family.has_c1 and (self.c1_index, self.c1, self.c2) != (None, None, None):
            raise ValueError(f"{family.name} has no c1 or c2 to set: leave them out, or use afdm")
        if None not in (self.c1, self.c1_index):
            raise ValueError("c1 and c1_index say the same: leave out one of them")
        check_takes(self.equalizer_part, family)
        if not family.daft and (self.widths is not None or self.pruning == "paths"):
            raise ValueError(
                f"{family.name} keeps its strongest offsets: leave out the widths and pruning"
            )
        if self.pruning == "band" and self.widths is not None:
            raise ValueError("whole-band pruning has no widths: leave out one or the other")

    @property
    def chosen_method(self) -> str:
        """The name of `method`, or of what None means here."""
        return CONTROLLERS.label(self._chosen)

    def check(self, draws: Iterable[Paths], n: int, prefix: int) -> None:
        """Raise the ValueError that `tune` would for any of `draws`, without searching."""
        start, band, controller = self._start(n, prefix), self.band_for(n), self.active_controller
        self.equalizer_part.check_frame_size(n, as_constellation(self.qam))
        # A user's controller may be slow to ask, and may choose widths of its own.
        if not self._banded or not is_built_in(controller):
            return
        waveform, needed = start, 0
        for paths in (each for each in draws if not self._whole_band(each, band)):
            if controller.runs_search:
                check_search(paths, band)
            elif not controller.keeps_settings:
                chosen = controller.tune(*self._requests([paths], 0, start, hold=1, exact=False))
                waveform = chosen.waveform if isinstance(chosen, Tuning) else chosen
            needed = max(needed, band_needed(waveform, paths, self.widths or [0] * len(paths)))
        check_fit(needed, band)

    def tune(
        self,
        paths: Paths,
        noise_var: float,
        n: int,
        prefix: int,
        hold: int = 1,
        *,
        exact: bool = False,
    ) -> Tuning:
        """The tuning for `paths`, to be held for `hold` frames from the one whose gains they have.

        The paths' relative phases rotate from frame to frame and change the BER, so the searches
        average over several of those frames. From N = 128 on they take short cuts, unless
        `exact` asks for the choices of `fcda` and `hs_jcps` themselves.
        """
        return self.tune_realizations([paths], noise_var, n, prefix, hold, exact=exact)[0]

    def tune_realizations(
        self,
        draws: Sequence[Paths],
        noise_var: float,
        n: int,
        prefix: int,
        hold: int = 1,
        *,
        exact: bool = False,
    ) -> list[Tuning]:
        """What `tune` gives for each of `draws`. FCDA is quicker on many at once."""
        draws = [one_realization(each) for each in draws]
        if self._banded:
            self.check(draws, n, prefix)
        requests = self._requests(draws, noise_var, self._start(n, prefix), hold, exact)
        with guarded("controller", self.active_controller):
            answers = self.active_controller.tune_many(requests) if requests else []
            return [self._completed(*pair) for pair in zip(requests, answers, strict=True)]

    def _completed(self, request: TuningRequest, answer: Tuning | AnyWaveform) -> Tuning:
        """A controller's answer, checked, and with the pruning that the equalizer needs."""
        start = request.start
        made, widths = answer if isinstance(answer, Tuning) else (answer, None)
        waveform = of_size(made, start.n, start.prefix, "controller", self.active_controller)
        if not self.equalizer_part.prunes:
            return Tuning(waveform, None)
        if widths is None:
            return Tuning(waveform, self._default_widths(request, waveform))
        if not isinstance(widths, WholeBand):
            widths = checked_widths(widths, len(request.paths))
        return Tuning(waveform, widths)

    def _default_widths(
        self, request: TuningRequest, waveform: AnyWaveform
    ) -> tuple[int, ...] | WholeBand:
        """The pruning for a controller that has chosen only the waveform."""
        paths, band = request.paths, self.band_for(waveform.n)
        if request.whole_band or not isinstance(waveform, Waveform):
            return WholeBand(band)
        # `check` has already made sure that the choice of a built-in controller fits.
        is_checked = is_built_in(self.active_controller)
        if is_checked or band_needed(waveform, paths, [0] * len(paths)) <= band:
            return tuple(self.widths or even_widths(waveform, paths, band))
        warnings.warn(
            f"at the c1 of {self.chosen_method} the paths do not fit band {band}, so some are "
            "pruned away: widen the band, or use mmse",
            stacklevel=2,
        )
        return WholeBand(band)

    def _requests(
        self, draws: Sequence[Paths], noise_var: float, start: AnyWaveform, hold: int, exact: bool
    ) -> list[TuningRequest]:
        band = self.band_for(start.n)
        request = partial(
            TuningRequest,
            noise_var=noise_var,
            hold=hold,
            start=start,
            tunable=self.waveform_family.tunable,
            constellation=as_constellation(self.qam),
            band=band if self._banded else None,
            doppler=self.doppler,
            exact=exact,
        )
        return [request(paths=paths, whole_band=self._whole_band(paths, band)) for paths in draws]

    @cached_property
    def waveform_family(self) -> Family:
        return WAVEFORMS.find(self.waveform)

    @cached_property
    def equalizer_part(self) -> AnyEqualizer:
        return EQUALIZERS.find(self.equalizer)

    @cached_property
    def _chosen(self) -> AnyController:
        default = default_controller(self.equalizer_part, is_pinned(self))
        return CONTROLLERS.find(default if self.method is None else self.method)

    @cached_property
    def active_controller(self) -> AnyController:
        """The chosen controller, or "fixed" if the waveform leaves it nothing to choose."""
        return (
            self._chosen if self._chosen.can_tune(self.waveform_family) else CONTROLLERS.find(FIXED)
        )

    @property
    def _banded(self) -> bool:
        return is_banded(self.equalizer_part, self.active_controller, self.waveform_family)

    def band_for(self, n: int) -> int:
        return min(DEFAULT_BAND, n - 1) if self.band is None else whole("band", self.band, 0, n - 1)

    def _whole_band(self, paths: Paths, band: int) -> bool:
        if self.pruning is not None or self.widths is not None:
            return self.pruning == "band"
        if not self.waveform_family.daft or not searchable(paths, band):
            return True
        return not all(map(float.is_integer, paths.delays.tolist()))

    def _start(self, n: int, prefix: int) -> AnyWaveform:
        """The waveform before any search."""
        start = self.waveform_family.make(n, prefix)
        if not self.waveform_family.has_c1:
            return start
        assert isinstance(start, Waveform)
        if self.c1_index is not None:
            start = replace(start, c1=whole("c1 index", self.c1_index, 0, n) / (2 * n))
        if self.c1 is not None:
            start = replace(start, c1=self.c1)
        return start if self.c2 is None else replace(start, c2=self.c2)


def named_parts(changes: Mapping[str, Any], made_with: Tuner) -> dict[str, Any]:
    """`changes`, with each name of a user's part replaced by that part. It loads no code."""
    found = dict(changes)
    for name, catalog in CATALOGS.items():
        if isinstance(found.get(name), str):
            found[name] = catalog.known(found[name], [getattr(made_with, name)])
    return found
