"""Blind acquisition: from a radio's samples to frames, at any symbol rate and carrier."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from afdm_blocks import air
from afdm_blocks.air.acquisition.blind.acquirer import BlindAcquirer
from afdm_blocks.air.acquisition.blind.classification import Classification
from afdm_blocks.air.acquisition.blind.down_converter import DownConverter
from afdm_blocks.air.acquisition.blind.hypothesis import (
    MIN_PERIOD,
    Hypothesis,
    SearchHints,
    same_rate,
)
from afdm_blocks.air.format.pulse import MAX_PERIOD
from afdm_blocks.blocks.air.synchronizer import Synchronizer
from afdm_blocks.checks import real
from afdm_blocks.display import hertz
from afdm_blocks.runtime import Frames

#: The symbol rate that `afdm tx` has by default, and those of its other usual frame sizes.
_DEFAULT_RATE = 256 * 15e3
_USUAL_RATES = tuple(15e3 * 2**power for power in range(6, 13))
#: A rate this close to a likely one is taken for that one, with a large clock offset (SFO).
_BAD_CLOCK = 2000e-6
#: The share of real time that the search of a live stream may take.
_LIVE_SHARE = 0.4


class BlindSynchronizer(Synchronizer):
    """A `Synchronizer` that finds the signal at any rate, anywhere in the band, mirrored or not.

    Real-valued samples may hold it on a carrier. The report has these further keys:

    - `samples_per_symbol`, `symbol_rate` in Hz, `mirrored`, and the `carrier` in cycles per sample:
      once a header has been decoded.
    - `clock_correction`: ppm to add to the stamped `clock_offset`. It is None if the symbol rate
      is only an estimate, whose error cannot be told from a clock offset.
    - `level_dbfs`, `clipped_share`: of recent samples.
    - `impression`, `recent_impression`: the classification of samples without a header.

    Args:
        oversampling: The samples per symbol to try first.
        symbol_rate: N·Δf in Hz. None searches for it, as for the next two.
        offset: The carrier's offset in Hz from the samples' 0 Hz, once any mirroring is undone.
        mirrored: Whether the spectrum is reversed, as when I and Q are swapped.
        live: Whether the samples come in real time. A busy band is then searched only as far as
            there is time, which needs their `sample_rate`.
        tracking: For a station's short bursts: give each as soon as it is in, and track the SFO
            from burst to burst.

    >>> BlindSynchronizer(symbol_rate=3.84e6, offset=-1e6).search_hints(2, 8e6).first
    Hypothesis(period=2.0833333333333335, frequency=-0.125, mirrored=False)
    """

    _acquirer: BlindAcquirer

    def __init__(
        self,
        oversampling: int | None = None,
        *,
        symbol_rate: float | None = None,
        offset: float | None = None,
        mirrored: bool | None = None,
        live: bool = False,
        tracking: bool = False,
    ) -> None:
        super().__init__(oversampling)
        self._acquirer = BlindAcquirer(self._acquirer.oversampling)
        self._acquirer.tracking = tracking
        if symbol_rate is not None:
            symbol_rate = real("symbol rate (Hz)", symbol_rate, 1e-3, 1e11)
        self._known_rate, self._mirrored = symbol_rate, None if mirrored is None else bool(mirrored)
        self._offset = None if offset is None else real("offset (Hz)", offset)
        self._live = live
        self._given: tuple[float, float | None] = (0, None)

    def prepare(self) -> None:
        super().prepare()
        if not self.compile_hints.may_pause:
            DownConverter(Hypothesis(2.5), 2).whole(np.zeros(1, np.complex64))

    def search_hints(self, oversampling: float, sample_rate: float | None) -> SearchHints:
        """The hints that the search starts from. ValueError if the settings do not fit the rate."""
        whole, known, offset = tuple(map(float, range(2, 9))), self._known_rate, self._offset
        if not sample_rate:
            if known or offset:
                raise ValueError(
                    "a symbol rate or an offset in Hz needs the sample rate, which the samples "
                    "do not tell: add rate=HZ to the options of their address"
                )
            return SearchHints((float(oversampling),), whole, None, offset, self._mirrored)
        rate = hertz(sample_rate, "S/s")
        if known and not MIN_PERIOD <= sample_rate / known <= MAX_PERIOD:
            raise ValueError(
                f"at {rate} the symbol rate must be from {hertz(sample_rate / MAX_PERIOD)} to "
                f"{hertz(sample_rate / MIN_PERIOD)}, got {hertz(known)}"
            )
        if offset and abs(offset) > sample_rate / 2:
            raise ValueError(
                f"at {rate} the offset must be within ±{hertz(sample_rate / 2)}, got "
                f"{hertz(offset)}: it counts from the frequency that the radio is tuned to"
            )
        likely, default = (float(oversampling),), sample_rate / _DEFAULT_RATE
        fits = MIN_PERIOD <= default <= MAX_PERIOD and not same_rate(default, oversampling)
        return SearchHints(
            likely=(*likely, default) if fits else likely,
            usual=(*whole, *(sample_rate / each for each in _USUAL_RATES)),
            period=known and sample_rate / known,
            frequency=offset and offset / sample_rate,
            mirrored=self._mirrored,
        )

    def process(self, iq: Frames) -> Iterator[Frames]:
        oversampling = self._tagged_period(iq) or self._oversampling(iq)
        sample_rate = iq.tags.get("sample_rate", self._given[1])
        if (oversampling, sample_rate) != self._given:
            acquirer, hints = self._acquirer, self.search_hints(oversampling, sample_rate)
            if hints.first != acquirer.hints.first:
                yield from self._frames(acquirer.finish())
            self._given = oversampling, sample_rate
            acquirer.expect(hints)
            acquirer.time_budget = _LIVE_SHARE / sample_rate if self._live and sample_rate else None
        yield from super().process(iq)

    def _tagged_period(self, iq: Frames) -> float | None:
        """The samples per symbol that the `air` tag has in place of an `oversampling`."""
        settings = iq.tags.get("air")
        period = settings.get("samples_per_symbol") if isinstance(settings, dict) else None
        fits = isinstance(period, int | float) and MIN_PERIOD <= period <= MAX_PERIOD
        return period if fits and not self._given_rate else None

    def _frames(self, heard: Iterable[air.Heard]) -> Iterator[Frames]:
        for frames in super()._frames(heard):
            signal = self._signal_report()
            yield frames.with_tags(**{n: signal[n] for n in ("symbol_rate", "clock_correction")})

    def _signal_report(self) -> dict[str, Any]:
        (period, carrier, mirrored), hints = self._acquirer.hypothesis, self._acquirer.hints
        known = period == hints.period or period in (*hints.likely, *hints.usual)
        near = (each for each in hints.likely if same_rate(each, period, _BAD_CLOCK))
        nominal, sample_rate = period if known else next(near, None), self._given[1]
        return {
            "samples_per_symbol": nominal or period,
            "symbol_rate": sample_rate and sample_rate / (nominal or period),
            "mirrored": mirrored,
            "carrier": carrier,
            "clock_correction": nominal and 1e6 * (period / nominal - 1),
        }

    def report(self) -> Mapping[str, Any]:
        acquirer, sample_rate = self._acquirer, self._given[1]
        return {
            **super().report(),
            **(self._signal_report() if acquirer.found else {}),
            **({"sample_rate": sample_rate} if sample_rate else {}),
            "level_dbfs": acquirer.level.dbfs,
            "clipped_share": acquirer.level.clipped,
            "impression": _as_dict(acquirer.classification),
            "recent_impression": _as_dict(acquirer.recent),
        }


def _as_dict(signal: Classification | None) -> dict[str, Any] | None:
    return signal and {**signal._asdict(), "level": signal.level._asdict()}
