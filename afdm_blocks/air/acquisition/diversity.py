"""Acquisition on several antennas: each is searched by itself, and their bursts are matched up."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from afdm_blocks.air.acquisition.acquirer import Burst, Heard
from afdm_blocks.air.acquisition.blind.acquirer import BlindAcquirer
from afdm_blocks.air.acquisition.blind.hypothesis import SearchHints
from afdm_blocks.air.format.header import Header
from afdm_blocks.checks import Array

#: Symbols for which a burst waits for the antennas that have not heard it.
_WAIT = 4096
#: Bursts that an antenna may still hear after they have gone on without it.
_LATE = 64


@dataclass
class _Match:
    """One burst, as each antenna has heard it so far, and the sample at which the first did."""

    header: Header
    since: int
    bursts: dict[int, Burst | None] = field(default_factory=dict)


class DiversityAcquirer:
    """A `BlindAcquirer` for samples of shape (samples, antennas).

    A burst's samples are (frames, antennas, prefix + n), with zeros for an antenna that missed it.
    What is known of the signal is read from the first antenna that has found it.
    """

    def __init__(self, antennas: int, oversampling: int) -> None:
        self._each = [BlindAcquirer(oversampling) for _ in range(antennas)]
        self._matches: list[_Match] = []
        self._passed = [deque[Header](maxlen=_LATE) for _ in range(antennas)]
        self._samples = 0

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(next((each for each in self._each if each.found), self._each[0]), name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_"):
            vars(self)[name] = value
            return
        if name == "time_budget" and value:  # The antennas share the time for searching.
            value /= len(self._each)
        for each in self._each:
            setattr(each, name, value)

    @property
    def invalid(self) -> int:
        return sum(each.invalid for each in self._each)

    def expect(self, hints: SearchHints) -> None:
        for each in self._each:
            each.expect(hints)

    def feed(self, samples: Array) -> Iterator[Heard]:
        self._samples += len(samples)
        for antenna, each in enumerate(self._each):
            for heard in each.feed(np.ascontiguousarray(samples[:, antenna])):
                self._add(antenna, heard)
        while self._matches and self._is_settled():
            yield self._release()

    def finish(self) -> Iterator[Heard]:
        for antenna, each in enumerate(self._each):
            for heard in each.finish():
                self._add(antenna, heard)
        while self._matches:
            yield self._release()

    def _add(self, antenna: int, heard: Heard) -> None:
        matches, header = self._matches, heard.header
        if header in self._passed[antenna]:
            self._passed[antenna].remove(header)
            return
        start = max((n + 1 for n, each in enumerate(matches) if antenna in each.bursts), default=0)
        match = next((each for each in matches[start:] if each.header == header), None)
        if match is None:
            later = (
                n
                for n in range(start, len(matches))
                if matches[n].header.sequence > header.sequence
            )
            matches.insert(next(later, len(matches)), match := _Match(header, self._samples))
        match.bursts[antenna] = heard.burst

    def _is_settled(self) -> bool:
        """Whether no other antenna can still be expected to hear the oldest burst."""
        heard = {antenna for each in self._matches for antenna in each.bursts}
        waited = self._samples - self._matches[0].since
        return len(heard) == len(self._each) or waited > _WAIT * self.period

    def _release(self) -> Heard:
        match = self._matches.pop(0)
        for antenna, passed in enumerate(self._passed):
            if antenna in match.bursts:
                passed.clear()
            else:
                passed.append(match.header)
        whole = {antenna: burst for antenna, burst in match.bursts.items() if burst is not None}
        if not whole:
            return Heard(match.header, None)
        first = whole[min(whole)]
        samples = np.zeros(
            (len(first.samples), len(self._each), first.samples.shape[1]), np.complex64
        )
        for antenna, burst in whole.items():
            samples[:, antenna] = burst.samples
        return Heard(match.header, first._replace(samples=samples))
