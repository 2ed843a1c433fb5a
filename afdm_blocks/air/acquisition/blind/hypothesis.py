"""A hypothesis of a signal's rate and CFO, and the hints that a blind search starts from."""

from typing import NamedTuple

from afdm_blocks.air.format.pulse import LEAST_ROLL_OFF

#: Fewer samples per symbol do not hold the signal.
MIN_PERIOD = 1 + LEAST_ROLL_OFF
#: Symbol rates that differ by less than this share are one rate with a clock offset (SFO).
SAME_RATE = 200e-6
#: Carriers that differ by less than so many cycles per symbol are taken for one signal's.
NEARBY = 0.25


class Hypothesis(NamedTuple):
    """A signal's symbol rate, carrier and spectral inversion.

    Attributes:
        period: Samples per symbol.
        frequency: The carrier frequency in cycles per sample, once any mirroring is undone.
        mirrored: Whether the spectrum is reversed, as when I and Q are swapped.
    """

    period: float
    frequency: float = 0.0
    mirrored: bool = False

    @property
    def centre(self) -> float:
        """The carrier's frequency in the spectrum as it was recorded."""
        return -self.frequency if self.mirrored else self.frequency

    def distance(self, frequency: float) -> float:
        """The distance from the carrier to that frequency, in cycles per symbol."""
        return abs((frequency - self.frequency + 0.5) % 1 - 0.5) * self.period


class SearchHints(NamedTuple):
    """What is known before a search. A field of the `Hypothesis` that is None here is searched for.

    Attributes:
        likely: Periods to try even where the samples do not show them, the likeliest first.
        usual: More periods, which an estimate that comes close is rounded to.
    """

    likely: tuple[float, ...]
    usual: tuple[float, ...] = ()
    period: float | None = None
    frequency: float | None = None
    mirrored: bool | None = None

    @property
    def first(self) -> Hypothesis:
        """The hypothesis to receive under until something is found."""
        return Hypothesis(self.periods[0], self.frequency or 0.0, bool(self.mirrored))

    @property
    def periods(self) -> tuple[float, ...]:
        return self.likely if self.period is None else (self.period,)

    @property
    def complete(self) -> bool:
        return None not in (self.period, self.frequency, self.mirrored)

    def allow(self, hypothesis: Hypothesis) -> bool:
        near = self.frequency is None or hypothesis.distance(self.frequency) < NEARBY
        return near and self.mirrored in (None, hypothesis.mirrored)

    def rounded(self, period: float, within: float = SAME_RATE) -> float:
        known = (each for each in (*self.likely, *self.usual) if same_rate(each, period, within))
        return next(known, period)


def same_rate(period: float, other: float, within: float = SAME_RATE) -> bool:
    return abs(period / other - 1) <= within
