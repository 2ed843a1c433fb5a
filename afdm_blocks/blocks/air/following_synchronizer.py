"""Blind acquisition of one signal after another, each at its own symbol rate and carrier."""

from collections.abc import Iterator
from typing import Any

from afdm_blocks.air.acquisition.acquirer import Heard
from afdm_blocks.air.acquisition.blind.acquirer import BlindAcquirer
from afdm_blocks.air.acquisition.blind.hypothesis import Hypothesis
from afdm_blocks.blocks.air.blind_synchronizer import BlindSynchronizer


class _FollowingAcquirer(BlindAcquirer):
    """Searches the whole band again whenever the samples hold no header."""

    def _search_window(self, ending: bool) -> Iterator[Heard]:
        self._near_limit = True  # As for a carrier that may be lost: search, and keep the history.
        return super()._search_window(ending)

    def _other_hypothesis(self, ending: bool) -> Hypothesis | None:
        found, self.found = self.found, False
        hypothesis = super()._other_hypothesis(ending)
        self.found = found
        if hypothesis:
            self._verified = False
            if self._latest:  # A replay must not bring back an earlier transmission.
                self._history.discard(int(self._latest.start))
        return hypothesis


class FollowingSynchronizer(BlindSynchronizer):
    """A `BlindSynchronizer` that does not stay on its first signal once that has stopped.

    >>> FollowingSynchronizer().report()["bursts"]
    0
    """

    def __init__(self, oversampling: int | None = None, **search: Any) -> None:
        super().__init__(oversampling, **search)
        plain, self._acquirer = self._acquirer, _FollowingAcquirer(self._acquirer.oversampling)
        self._acquirer.tracking = plain.tracking
