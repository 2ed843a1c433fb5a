"""HS-JCPS for the controller: one descent over all c1 that screens candidates on a few symbols."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from afdm_blocks.checks import Array, real
from afdm_blocks.dsp.equalizers.linear import MAX_NOISE_VAR
from afdm_blocks.dsp.mapping.constellation import Constellation
from afdm_blocks.dsp.propagation.paths import Paths, grid_taps
from afdm_blocks.dsp.solver.system import SINGLE_RANGE
from afdm_blocks.dsp.tuning import search_cholesky
from afdm_blocks.dsp.tuning.ber_cost import Cost
from afdm_blocks.dsp.tuning.fast_ber_cost import PARTS, Candidate, FastCosts
from afdm_blocks.dsp.tuning.jcps_search import Room

_ROUNDS = 15


class _Effort(NamedTuple):
    starts: int | None  # Starts to screen, besides the best of each c1. None means all.
    finalists: int  # How many of the best screened candidates are evaluated in full
    newcomers: int  # The same, among those of each round
    leaders: int  # How many of the best finalists the search moves on from
    leaps: bool  # Whether a width may also go to 0, or to another path's


#: Keyed by a limit on the pruned power over the noise variance. While that is small, the cost
#: follows the loss. As it grows the cost gets several minima, and rests on few of the symbols.
_EFFORTS = {
    0.5: _Effort(starts=6, finalists=3, newcomers=1, leaders=1, leaps=False),
    2: _Effort(starts=8, finalists=4, newcomers=2, leaders=2, leaps=True),
}
_THOROUGH = _Effort(starts=None, finalists=16, newcomers=3, leaders=5, leaps=True)


def fast_search(
    n: int, paths: Paths, noise_var: float, qam: Constellation, rooms: Mapping[int, Room]
) -> Candidate | None:
    """The best c1 index and widths for these rows of gains, or None outside the kernels' range."""
    noise_var = real("noise_var", noise_var, 0, MAX_NOISE_VAR)
    delays, power = grid_taps(paths.delays).delays, np.vdot(paths.gains[0], paths.gains[0]).real
    if (
        not search_cholesky.fits(n, np.ptp(delays))
        or delays.min() < 0
        or delays.max() >= n
        or power < 1e-30
        or paths.gains.ndim > 2
    ):
        return None
    costs = FastCosts(n, paths, noise_var, next(iter(rooms.values())).band // 2)
    lost = costs.lost.tolist()
    losses = {
        start: sum(row[width] for row, width in zip(lost, start[1:], strict=True))
        for start in _starts(rooms, costs.lost)
    }
    starts = sorted(losses, key=losses.__getitem__)
    least, (low, high) = losses[starts[0]], SINGLE_RANGE
    if not low * power <= noise_var + least <= high * power:
        return None
    effort = next((each for most, each in _EFFORTS.items() if least < most * noise_var), _THOROUGH)
    best_of_each = {start[0]: start for start in reversed(starts)}
    ranker = _Ranker(costs, qam, effort)
    ranking = ranker.rank([*starts[: effort.starts], *best_of_each.values()])
    expanded: set[Candidate] = set()
    for _ in range(_ROUNDS):
        if not (leaders := [each for each in ranking[: effort.leaders] if each not in expanded]):
            break
        expanded.update(leaders)
        moves = (move for each in leaders for move in _moves(rooms, each, effort.leaps))
        ranking = ranker.rank(moves)
    return ranking[0]


def _starts(rooms: Mapping[int, Room], lost: Array) -> Iterator[Candidate]:
    """For each c1 and each place of the band, the widths that lose the least power."""
    saved = np.minimum.accumulate(-np.diff(lost), axis=1)
    order = (np.argsort(-saved, axis=None, kind="stable") // max(saved.shape[1], 1)).tolist()
    for k, room in rooms.items():
        for limits in room.limits():
            widths, spare = [0] * len(limits), room.budget
            for path in order:
                if spare and widths[path] < limits[path]:
                    widths[path] += 1
                    spare -= 1
            yield (k, *widths)


def _moves(rooms: Mapping[int, Room], candidate: Candidate, leaps: bool) -> Iterator[Candidate]:
    """Mao et al.'s moves, a narrower window, and the next c1 to each side."""
    k, widths = candidate[0], candidate[1:]
    yield from ((k, *moved) for moved in rooms[k].neighbours(widths, 1))
    for path, width in enumerate(widths):
        for other in sorted({width - 1, 0, *widths} if leaps else {width - 1}):
            if rooms[k].allows(moved := (*widths[:path], other, *widths[path + 1 :])):
                yield (k, *moved)
    for near in (k - 1, k + 1):
        if near in rooms and rooms[near].allows(widths):
            yield (near, *widths)


class _Ranker:
    """Remembers every cost: on one part of the symbols, and for finalists on all."""

    def __init__(self, costs: FastCosts, qam: Constellation, effort: _Effort) -> None:
        self._costs, self._qam, self._effort = costs, qam, effort
        self._screened: dict[Candidate, Cost] = {}
        self._evaluated: dict[Candidate, Cost] = {}

    def rank(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        """Take in more candidates, and give all finalists so far, best first."""
        screened, evaluated = self._screened, self._evaluated
        new = [each for each in dict.fromkeys(candidates) if each not in screened]
        screened.update(zip(new, self._sums(new, slice(1)), strict=True))
        leading = sorted(screened, key=screened.__getitem__)[: self._effort.finalists]
        leading += sorted(new, key=screened.__getitem__)[: self._effort.newcomers]
        finalists = [each for each in dict.fromkeys(leading) if each not in evaluated]
        for each, rest in zip(finalists, self._sums(finalists, slice(1, PARTS)), strict=True):
            first = screened[each]
            evaluated[each] = Cost(first.ber + rest.ber, first.variance + rest.variance)
        return sorted(evaluated, key=evaluated.__getitem__)

    def _sums(self, candidates: list[Candidate], parts: slice) -> list[Cost]:
        if not candidates:
            return []
        variances = self._costs.variances(candidates, parts)
        rates = self._qam.ber(1 / np.maximum(variances, 1e-300))
        return list(map(Cost, rates.sum(axis=1).tolist(), variances.sum(axis=1).tolist()))
