"""One point's counts as they arrive, and the decision to stop it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from afdm_blocks.checks import Array, real, whole
from afdm_blocks.sweep.case import Case
from afdm_blocks.sweep.counts import Counts
from afdm_blocks.sweep.intervals import Interval, Sampling, interval
from afdm_blocks.sweep.point import Point

MAX_FRAMES = 10**9
#: Precision is judged each time the frames have grown by this factor.
_GROWTH = 1.25


@dataclass(frozen=True)
class Goal:
    """When a point stops, and on which estimate."""

    max_frames: int
    precision: float
    semi_analytic: bool

    def __post_init__(self) -> None:
        object.__setattr__(self, "max_frames", whole("max_frames", self.max_frames, 1, MAX_FRAMES))
        object.__setattr__(self, "precision", real("precision", self.precision, 0, 1))
        object.__setattr__(self, "semi_analytic", bool(self.semi_analytic))


class Tally:
    """Takes jobs into account in stream order, whatever order they finish in.

    It looks at them only at fixed frame numbers, and ignores all that lies past the one where it
    stops. So its result is the same for any workers, and for any work that is stored already.

    Attributes:
        stop: "precision" or "cap", once the point is finished.
    """

    def __init__(self, case: Case, goal: Goal, stored: Iterable[Counts] = ()) -> None:
        self.case, self._goal = case, goal
        self.stop: str | None = None
        self._taken: list[Counts] = []
        self._waiting = {(counts.first, counts.frames): counts for counts in stored}
        self._issued = 0
        self._check_at = case.least_frames if goal.precision else goal.max_frames
        self._advance()

    @property
    def frames(self) -> int:
        """Those that count so far."""
        return self._taken[-1].first + self._taken[-1].frames if self._taken else 0

    def urgency(self) -> tuple[bool, int] | None:
        """Less for a point whose next job is surely needed, and None if it has no job to give."""
        self._issued = max(self._issued, self.frames)
        while self._span(self._issued) in self._waiting:
            self._issued += self.case.job_frames
        if self.stop or self._issued >= self._goal.max_frames:
            return None
        return self._issued >= self._check_at, self._issued

    def issue(self) -> tuple[int, int]:
        """The first frame and the length of the job that `urgency` spoke of."""
        span = self._span(self._issued)
        self._issued += self.case.job_frames
        return span

    def add(self, counts: Counts) -> None:
        self._waiting[counts.first, counts.frames] = counts
        self._advance()

    def point(self) -> Point:
        """The result so far."""
        bits, errors, predicted = self._bits(), self._units("errors"), self._units("predicted")
        assert errors is not None
        sent = int(bits.sum())
        ber, low, high = self._interval() if sent else Interval(None, 0.0, 1.0)
        return Point(
            settings=self.case.values,
            unused=tuple(sorted(self.case.unused)),
            frames=self.frames,
            draws=len(errors) if self.case.sampling is Sampling.DRAWS else 0,
            bits=sent,
            bit_errors=int(errors.sum()),
            ber=ber,
            ci_low=low,
            ci_high=high,
            predicted_ber=float(predicted @ bits / sent)
            if sent and predicted is not None
            else None,
            stop=self.stop or "interrupted",
        )

    def _span(self, first: int) -> tuple[int, int]:
        return first, min(self.case.job_frames, self._goal.max_frames - first)

    def _advance(self) -> None:
        goal = self._goal
        while not self.stop and (counts := self._waiting.pop(self._span(self.frames), None)):
            self._taken.append(counts)
            if self.frames >= goal.max_frames:
                self.stop = "cap"
            if goal.precision and self.frames >= self._check_at:
                self._check_at = math.ceil(self.frames * _GROWTH)
                if self._interval().within(goal.precision):
                    self.stop = "precision"

    def _interval(self) -> Interval:
        bits, counted = self._bits(), not self._goal.semi_analytic
        if (errors := self._units("errors" if counted else "predicted")) is None:
            raise ValueError("the semi-analytic mode needs an equalizer that gives variances")
        return interval(errors if counted else errors * bits, bits, self.case.sampling, counted)

    def _units(self, name: str) -> Array | None:
        """That count in each unit, if every job has it."""
        if not all(name in counts.units for counts in self._taken):
            return None
        return np.array([each for counts in self._taken for each in counts.units[name]])

    def _bits(self) -> Array:
        """Of each unit. The cap may cut the last one short."""
        frames = np.diff(np.arange(0, self.frames, self.case.unit), append=self.frames)
        return frames * (self._taken[0].frame_bits if self._taken else 0)
