"""The choice of c1 and the pruning for a channel: which search, for which receiver."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from afdm_blocks.checks import Array, choice, real, whole
from afdm_blocks.dsp.equalizers.equalize import EQUALIZERS
from afdm_blocks.dsp.equalizers.pruning import WholeBand, band_needed, check_fit, checked_widths
from afdm_blocks.dsp.paths import MAX_PATHS, Paths, grid_taps
from afdm_blocks.dsp.qam import Qam
from afdm_blocks.dsp.tuning.costs import Costs
from afdm_blocks.dsp.tuning.fcda_search import fcda, with_c1_index
from afdm_blocks.dsp.tuning.jcps_search import (
    check_search,
    even_widths,
    fitting_c1,
    hs_jcps,
    searchable,
)
from afdm_blocks.dsp.waveform import MAX_N, AnyWaveform, Otfs, Waveform

WAVEFORMS = ("afdm", "ofdm", "ocdm", "otfs")
CONTROLLERS = ("hs-jcps", "fcda", "fixed")
PRUNINGS = ("paths", "band")
DEFAULT_BAND = 16

#: Frames that judge a held tuning. FCDA's metric varies less between frames than the BER does.
_JUDGED_FRAMES = 16
_FCDA_FRAMES = 4


class Tuning(NamedTuple):
    """What to send with, and the pruning to receive with: None where the equalizer needs none."""

    waveform: AnyWaveform
    widths: tuple[int, ...] | WholeBand | None


@dataclass(frozen=True, kw_only=True)
class Tuner:
    """A way to choose a `Tuning`.

    Attributes:
        method: "hs-jcps" searches c1 and the widths together. "fcda" chooses c1 by FCDA; for
            LC-BMMSE it chooses among those that fit the band, and then searches the widths.
            "fixed" searches nothing. None means "fixed" if `c1_index` or `widths` is given, else
            "hs-jcps" for LC-BMMSE and "fcda" for the other equalizers.
        waveform: One of `WAVEFORMS`. Only AFDM has a c1 to choose.
        equalizer: The receiver to tune for.
        qam: The order whose BER the search minimizes.
        band: d. None means 16, or N − 1 where that is less.
        pruning: "paths" for a window on each path, or "band" for `WholeBand`. None means "paths",
            except for OTFS, fractional delays, and more paths or band than a search takes.
        c1_index: k for "fixed". None means 1.
        widths: For "fixed". None spreads the band evenly.
        c2: AFDM's second chirp rate. None means 1/(2N).

    >>> paths = Paths([0.8, 0.6], [0, 2], [0.2, 0.1])
    >>> Tuner(c1_index=3).tune(paths, noise_var=0.02, n=256, prefix=2).widths
    (5, 5)
    """

    method: str | None = None
    waveform: str = "afdm"
    equalizer: str = "lc-bmmse"
    qam: int = 4
    band: int | None = None
    pruning: str | None = None
    c1_index: int | None = None
    widths: Sequence[int] | None = None
    c2: float | None = None

    def __post_init__(self) -> None:
        if self.widths is not None:
            count = min(max(np.size(self.widths), 1), MAX_PATHS)
            object.__setattr__(self, "widths", checked_widths(self.widths, count))
        choice("waveform", self.waveform, WAVEFORMS)
        choice("equalizer", self.equalizer, EQUALIZERS)
        choice("controller", self.chosen_method, CONTROLLERS)
        Qam(self.qam)
        if self.band is not None:
            whole("band", self.band, 0, MAX_N - 1)
        if self.pruning is not None:
            choice("pruning", self.pruning, PRUNINGS)
        if self.c2 is not None:
            real("c2", self.c2, -1e6, 1e6)
        self._refuse_conflicts()

    def _refuse_conflicts(self) -> None:
        if self.chosen_method != "fixed" and (self.c1_index, self.widths) != (None, None):
            raise ValueError(
                f"the {self.method} controller chooses c1 and the widths itself: "
                "leave them out, or use the fixed controller"
            )
        if self.waveform != "afdm" and (self.c1_index, self.c2) != (None, None):
            raise ValueError(f"{self.waveform} has no c1 or c2 to set: leave them out, or use afdm")
        if self.equalizer == "one-tap" and self.waveform != "ofdm":
            raise ValueError(f"the one-tap equalizer needs the ofdm waveform, not {self.waveform}")
        if self.waveform == "otfs" and (self.widths is not None or self.pruning == "paths"):
            raise ValueError("otfs keeps its strongest offsets: leave out the widths and pruning")
        if self.pruning == "band" and self.widths is not None:
            raise ValueError("whole-band pruning has no widths: leave out one or the other")

    @property
    def chosen_method(self) -> str:
        """`method`, or what None means here."""
        if self.method is not None:
            return self.method
        if (self.c1_index, self.widths) != (None, None):
            return "fixed"
        return "hs-jcps" if self.equalizer == "lc-bmmse" else "fcda"

    def check(self, draws: Iterable[Paths], n: int, prefix: int) -> None:
        """Raise the ValueError that `tune` would for any of `draws`, without searching."""
        waveform, band, needed = self._start(n, prefix), self._band(n), 0
        for paths in draws:
            if self._prunes and not self._whole_band(paths, band):
                if self.chosen_method != "fixed":
                    check_search(paths, band)
                needed = max(needed, band_needed(waveform, paths, self.widths or [0] * len(paths)))
        check_fit(needed, band)

    def tune(self, paths: Paths, noise_var: float, n: int, prefix: int, hold: int = 1) -> Tuning:
        """The tuning for `paths`, to be held for `hold` frames from the one whose gains they have.

        The paths' relative phases turn from frame to frame and the BER with them, so the searches
        judge several frames spread over the hold.
        """
        self.check([paths], n, prefix)
        waveform, band, method = self._start(n, prefix), self._band(n), self.chosen_method
        whole_band = WholeBand(band) if self._whole_band(paths, band) else None
        if not isinstance(waveform, Waveform) or method == "fixed":
            if self.equalizer != "lc-bmmse":
                return Tuning(waveform, None)
            return Tuning(
                waveform, whole_band or tuple(self.widths or even_widths(waveform, paths, band))
            )

        candidates = self._candidates(waveform, paths, band)
        if method == "fcda" and (candidates is None or len(candidates) > 1):
            count = min(_FCDA_FRAMES, math.ceil(hold / 64))
            judged = paths.at_frames(_spread(hold, count), n, prefix)
            candidates = [fcda(waveform, judged, noise_var, candidates)]
        assert candidates is not None
        k = candidates[0]
        if not self._prunes:
            return Tuning(with_c1_index(waveform, k), None)

        judged = paths.at_frames(_spread(hold, _JUDGED_FRAMES), n, prefix)
        if whole_band is None:
            best = hs_jcps(waveform, judged, noise_var, band, qam=self.qam, candidates=candidates)
            return self._tuning(waveform, best.c1_index, best.widths)
        if len(candidates) > 1:
            rest = (judged, noise_var, Qam(self.qam))
            k = min(candidates, key=lambda k: Costs(with_c1_index(waveform, k), *rest)(whole_band))
        return self._tuning(waveform, k, whole_band)

    def _tuning(
        self, waveform: Waveform, k: int, widths: tuple[int, ...] | WholeBand | None
    ) -> Tuning:
        return Tuning(with_c1_index(waveform, k), widths if self.equalizer == "lc-bmmse" else None)

    @property
    def _prunes(self) -> bool:
        """Whether the band limits the choice."""
        searches = self.chosen_method == "hs-jcps" and self.waveform == "afdm"
        return self.equalizer == "lc-bmmse" or searches

    def _band(self, n: int) -> int:
        return min(DEFAULT_BAND, n - 1) if self.band is None else whole("band", self.band, 0, n - 1)

    def _whole_band(self, paths: Paths, band: int) -> bool:
        if self.pruning is not None or self.widths is not None:
            return self.pruning == "band"
        fractional = bool((paths.delays % 1).any())
        return self.waveform == "otfs" or fractional or not searchable(paths, band)

    def _start(self, n: int, prefix: int) -> AnyWaveform:
        """The waveform before any search: for AFDM, the c1 that needs the least band."""
        if self.waveform == "otfs":
            return Otfs(n, prefix)
        plain = Waveform(n, 0, 0, prefix)
        if self.waveform == "ofdm":
            return plain
        k = 1 if self.c1_index is None else whole("c1 index", self.c1_index, 0, n)
        return Waveform(n, k / (2 * n), 1 / (2 * n) if self.c2 is None else self.c2, prefix)

    def _candidates(self, waveform: Waveform, paths: Paths, band: int) -> list[int] | None:
        """The c1 indices to choose among. None stands for all."""
        if self.waveform != "afdm":
            return [int(waveform.c1_index)]
        if not self._prunes:
            return None
        if not self._whole_band(paths, band):
            return fitting_c1(waveform, paths, band)
        spread = float(np.ptp(grid_taps(paths.delays).delays))
        if spread and self.chosen_method == "hs-jcps":
            # The cost shows whether the tails of an interpolator are worth their room.
            spread = max(1.0, np.ptp(paths.delays))
        return list(range(1, max(1, int(band / spread) if spread else 1) + 1))


def _spread(hold: int, count: int) -> Array:
    """One frame from each of `count` equal parts of the hold, not in step with any Doppler."""
    if whole("hold", hold, 1, 2**62) <= count:
        return np.arange(hold)
    part = np.arange(count)
    return np.asarray((part + (part + 1) ** 2 * 0.618034 % 1) * (hold / count), np.int64)
