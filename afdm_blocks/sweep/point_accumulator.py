"""One point's counts as they arrive, and the decision to stop it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from afdm_blocks.checks import choice, real, whole
from afdm_blocks.sweep.count_records import Counts, column_counts, joined
from afdm_blocks.sweep.intervals import Sampling
from afdm_blocks.sweep.metrics import BUILT_IN, FEW_DRAWS, Units, metric
from afdm_blocks.sweep.point import Point
from afdm_blocks.sweep.point_plan import Case

MAX_FRAMES = 10**9
#: Precision is judged each time the frames have grown by this factor.
_GROWTH = 1.25


@dataclass(frozen=True)
class Goal:
    """What a point measures besides the built-in metrics, when it stops, and on which estimate."""

    max_frames: int
    precision: float
    semi_analytic: bool
    stop_on: str | None = None
    metrics: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "max_frames", whole("max_frames", self.max_frames, 1, MAX_FRAMES))
        object.__setattr__(self, "precision", real("precision", self.precision, 0, 1))
        object.__setattr__(self, "semi_analytic", bool(self.semi_analytic))
        if self.stop_on is not None and self.stop_on not in self.metrics:
            stops = [*(name for name, each in BUILT_IN.items() if each.is_rate), *self.metrics]
            object.__setattr__(self, "stop_on", choice("stop_on", str(self.stop_on).lower(), stops))

    def can_use(self, counts: Counts) -> bool:
        """Whether a stored record has all that is asked for. Release 0.1.0 kept no frame errors."""
        needed = [*self.metrics, *(["fer"] if self.stop_on == "fer" and counts.frame_bits else [])]
        return all(metric(name).needs in counts.units for name in needed)


class Tally:
    """Takes jobs into account in stream order, whatever order they finish in.

    It looks at them only at fixed frame numbers, and ignores all that lies past the one where it
    stops. So its result is the same for any workers, and for any work that is stored already.

    Attributes:
        stop: "precision" or "cap", once the point is finished.
        stop_on: The metric whose precision is judged.
    """

    def __init__(self, case: Case, goal: Goal, stored: Iterable[Counts] = ()) -> None:
        self.case, self._goal = case, goal
        self.stop: str | None = None
        self.stop_on = goal.stop_on or ("fer" if case.coded else "ber")
        if case.sink is None and self.stop_on in BUILT_IN:
            self.stop_on = goal.metrics[0]
        self._taken: list[Counts] = []
        self._waiting = {
            (counts.first, counts.frames): counts for counts in stored if goal.can_use(counts)
        }
        self._issued, self._needed = 0, math.inf
        self._check_at = case.least_frames if goal.precision else goal.max_frames
        self._advance()

    @property
    def frames(self) -> int:
        """The number of frames that count so far."""
        return self._taken[-1].first + self._taken[-1].frames if self._taken else 0

    @property
    def frames_left(self) -> float:
        """The frames to the cap, or to the precision asked for, as the interval now suggests."""
        return max(0.0, min(self._goal.max_frames, max(self._needed, self._check_at)) - self.frames)

    def urgency(self) -> tuple[bool, int] | None:
        """A sort key, lowest where the next job is surely needed. None if no job is left."""
        self._issued = max(self._issued, self.frames)
        while self._span(self._issued) in self._waiting:
            self._issued += self.case.job_frames
        if self.stop or self._issued >= self._goal.max_frames:
            return None
        return self._issued >= self._check_at, self._issued

    def room(self, most: int) -> int:
        """How many records this point's next job may make: one, or up to `most`.

        It ends before a record that is there, and with the one on which precision is next judged.
        """
        count, step = 1, self.case.job_frames
        end = min(self._goal.max_frames, max(self._check_at, math.ceil(self._issued * _GROWTH)))
        while count < most and (first := self._issued + count * step) < end:
            if self._span(first) in self._waiting:
                break
            count += 1
        return count

    def issue(self, records: int) -> tuple[int, int]:
        """Hand out the next job, and give its first frame and its length."""
        first, self._issued = self._issued, self._issued + records * self.case.job_frames
        return first, min(self._issued, self._goal.max_frames) - first

    def add(self, counts: Counts) -> None:
        self._waiting[counts.first, counts.frames] = counts
        self._advance()

    def point(self) -> Point:
        """The result so far."""
        units = self.units()
        counts, sent = units.counts, int(units.bits.sum())
        figures: dict[str, Any] = {
            "ber": None,
            "ci_low": 0.0,
            "ci_high": 1.0,
            "predicted_ber": None,
        }
        for name, each in BUILT_IN.items():
            if each.needs in counts:
                value, *ends = each.estimate(units)
                if value is not None or each.is_rate:
                    finite = (end if math.isfinite(end) else None for end in ends)
                    figures |= {name: value, **dict(zip(each.ends, finite, strict=True))}
        own = (name for name in self._goal.metrics if self.frames_with(name))
        figures["metrics"] = {name: metric(name).estimate(units) for name in own}
        if "predicted" in counts:
            figures["predicted_ber"] = float(
                (units.weighted("predicted") * units.bits).sum() / sent
            )
        if sent and units.sampling is Sampling.DRAWS:
            figures["few_draws"] = 0 < units.effective_draws < FEW_DRAWS
        if "frame_errors" in counts:
            figures["frame_errors"] = int(counts["frame_errors"].sum())
        for name in counts.keys() & {"raw_ber", "turbo_rounds"}:
            figures[name] = float(units.weighted(name) @ units.frames / self.frames)
        for name in counts.keys() & {"range bound", "speed bound"}:
            figures[name.replace(" ", "_")] = float(counts[name].mean()) ** 0.5
        if sent and self.case.coded:
            figures["bit_rate"] = self.case.bit_rate
        return Point(
            settings=self.case.values,
            unused=tuple(sorted(self.case.unused)),
            frames=self.frames,
            draws=len(units.frames) if self.case.random else 0,
            bits=sent,
            bit_errors=int(counts["errors"].sum()) if sent else 0,
            weighted=self.case.weighted,
            stop=self.stop or "interrupted",
            **figures,
        )

    def frames_with(self, name: str) -> int:
        """How many of the frames so far have that metric of a user's."""
        return sum(sum(each.units[column_counts(name)[1]]) for each in self._taken)

    def units(self) -> Units:
        """The units that count so far. The cap may cut the last one short."""
        taken = self._taken
        return Units(
            *joined(taken, self.case.unit, self.case.period),
            taken[0].frame_bits if taken else 0,
            self.case.sampling,
            self._goal.semi_analytic,
            self.case.coded,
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
                reached = metric(self.stop_on).estimate(self.units()).precision
                self._needed = self.frames * min(reached / goal.precision, 1e9) ** 2
                if reached <= goal.precision:
                    self.stop = "precision"
