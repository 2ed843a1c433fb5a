"""Rows of the benchmark, and timing."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass


class Unavailable(Exception):
    """A baseline cannot run on this machine."""


@dataclass(frozen=True)
class Row:
    """One comparison. `ratio` must be `at_least` and `at_most`, where those are given."""

    work: str
    measured: str
    baseline: str
    ratio: float
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        low, high = self.at_least, self.at_most
        return (low is None or self.ratio >= low) and (high is None or self.ratio <= high)

    def __str__(self) -> str:
        limits = (("≥", self.at_least), ("≤", self.at_most))
        target = " ".join(f"{sign} {limit:g}×" for sign, limit in limits if limit is not None)
        ratio = f"{self.ratio:,.0f}" if self.ratio >= 100 else f"{self.ratio:.3g}"
        verdict = "" if self.met else " MISSED"
        return f"| {self.work} | {self.measured} | {self.baseline} | {ratio}× | {target}{verdict} |"


def seconds(work: Callable[[], object], repeats: int = 15) -> float:
    """The median time of `work`, after one call that loads its kernels."""
    work()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def in_turn(*works: Callable[[], object], turns: int = 7) -> list[float]:
    """The median time of each. They take turns, so that a shared host's moods touch all alike."""
    times = [[seconds(work, 3) for work in works] for _ in range(turns)]
    return [statistics.median(each) for each in zip(*times, strict=True)]


def duration(value: float) -> str:
    """Seconds in a unit that suits them."""
    scale, unit = (1, "s") if value >= 1 else (1e3, "ms") if value >= 1e-3 else (1e6, "µs")
    return f"{value * scale:.3g} {unit}"


def speed(samples_per_second: float) -> str:
    """A rate in millions of samples a second."""
    return f"{samples_per_second / 1e6:.3g} MS/s"
