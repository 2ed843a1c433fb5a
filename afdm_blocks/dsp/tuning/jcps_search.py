"""HS-JCPS: Mao et al.'s joint search for c1 and the pruning widths."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from operator import add, sub
from typing import NamedTuple, TypeAlias

import numpy as np

from afdm_blocks.checks import whole
from afdm_blocks.dsp.equalizers.linear import Detector
from afdm_blocks.dsp.equalizers.pruning import band_needed, check_fit, path_centres
from afdm_blocks.dsp.mapping.constellation import Constellation
from afdm_blocks.dsp.mapping.qam import as_constellation
from afdm_blocks.dsp.propagation.paths import Paths, grid_taps
from afdm_blocks.dsp.tuning.ber_cost import Cost, Costs
from afdm_blocks.dsp.tuning.fcda_search import with_c1_index
from afdm_blocks.dsp.waveform import AnyWaveform, Waveform

#: Past these a search takes minutes. `WholeBand` pruning has no such limits.
MAX_SEARCH_PATHS = 8
MAX_SEARCH_BAND = 64
MAX_SEARCH_PRODUCT = 192
MAX_EXHAUSTIVE = 200_000

_Widths: TypeAlias = tuple[int, ...]


class Choice(NamedTuple):
    """A c1 index and widths, with their predicted BER on the symbols that were evaluated."""

    c1_index: int
    widths: _Widths
    ber: float


@dataclass(frozen=True)
class Search:
    """What a search found.

    Attributes:
        c1_index: k, for c1 = k/(2N).
        widths: w for each path, in the paths' order.
        ber: Their cost P_A, the predicted BER. Past 256 symbols, an even sample of them is used.
        by_c1: The best choice at each c1 index that was tried.
        rounds: For each of those, the cost at the start and after each round of its best descent.
        evaluations: The distinct costs that were computed.
    """

    c1_index: int
    widths: _Widths
    ber: float
    by_c1: Mapping[int, Choice]
    rounds: Mapping[int, tuple[float, ...]]
    evaluations: int


@dataclass(frozen=True)
class Room:
    """The widths that fit the band and the budget on their sum, at one c1.

    `lows` and `highs` are the lowest and highest centre ξ of each path's taps.
    """

    lows: list[int]
    highs: list[int]
    band: int
    budget: int

    def allows(self, widths: _Widths) -> bool:
        top, bottom = max(map(add, self.highs, widths)), min(map(sub, self.lows, widths))
        return min(widths) >= 0 and sum(widths) <= self.budget and top - bottom <= self.band

    def limits(self) -> Iterator[list[int]]:
        """The widest window of each path, for each way to place the band over the centres."""
        for bottom in range(max(self.highs) - self.band, min(self.lows) + 1):
            edges = zip(self.lows, self.highs, strict=True)
            yield [min(low - bottom, bottom + self.band - high) for low, high in edges]

    def starts(self) -> list[_Widths]:
        """The outermost paths fill the band, and the others share what the budget leaves."""
        outer = sorted({self.lows.index(min(self.lows)), self.highs.index(max(self.highs))})
        starts = []
        for limits in self.limits():
            widths = [0] * len(limits)
            for group in (outer, range(len(limits))):
                for width, path in itertools.product(range(1, max(limits) + 1), group):
                    if widths[path] < width <= limits[path] and sum(widths) < self.budget:
                        widths[path] += 1
            starts.append(tuple(widths))
        return list(dict.fromkeys(starts))

    def neighbours(self, widths: _Widths, step: int) -> Iterator[_Widths]:
        """Move `step` to one path, from another or from the unused budget."""
        for to, source in itertools.product(range(len(widths)), repeat=2):
            moved = list(widths)
            moved[to] += step
            if source != to:
                moved[source] -= step
            if self.allows(tuple(moved)):
                yield tuple(moved)

    def everything(self) -> Iterator[_Widths]:
        def within(limits: list[int], budget: int) -> Iterator[_Widths]:
            if not limits:
                yield ()
                return
            for width in range(min(limits[0], budget) + 1):
                yield from ((width, *rest) for rest in within(limits[1:], budget - width))

        seen: set[_Widths] = set()
        for limits in self.limits():
            for widths in within(limits, self.budget):
                if widths not in seen:
                    seen.add(widths)
                    yield widths


def fitting_c1(waveform: Waveform, paths: Paths, band: int) -> list[int]:
    """The c1 indices from 1 to d / delay spread whose path centres fit `band`.

    With one distinct delay c1 has no effect, so only 1 is offered.
    """
    band = whole("band", band, 0, waveform.n - 1)
    spread = int(np.ptp(grid_taps(paths.delays).delays))
    highest = max(1, band // spread) if spread else 1
    return list(_rooms(waveform, paths, band, 0, range(1, highest + 1)))


def _rooms(
    waveform: Waveform, paths: Paths, band: int, budget: int, candidates: Iterable[int]
) -> dict[int, Room]:
    rooms, needs = {}, []
    for given in candidates:
        k = whole("a c1 index", given, 0, waveform.n)
        lows, highs = (each.tolist() for each in path_centres(with_c1_index(waveform, k), paths))
        needs.append(max(highs) - min(lows))
        if needs[-1] <= band:
            rooms[k] = Room(lows, highs, band, budget)
    if not needs:
        raise ValueError("the search needs at least one candidate c1 index")
    check_fit(min(needs), band)
    return rooms


def even_widths(waveform: AnyWaveform, paths: Paths, band: int) -> _Widths:
    """Widths that fill `band` about the centres at the waveform's own c1, without a search."""
    check_fit(band_needed(waveform, paths, [0] * len(paths)), band)
    lows, highs = path_centres(waveform, paths)
    starts = Room(lows.tolist(), highs.tolist(), band, band).starts()
    return max(starts, key=lambda widths: (min(widths), sum(widths)))


def _search(
    waveform: Waveform,
    paths: Paths,
    noise_var: float,
    qam: int | Constellation,
    detector: Detector,
    rooms: Mapping[int, Room],
    descents: Callable[[Room, Callable[[_Widths], Cost]], Iterable[list[_Widths]]],
) -> Search:
    order, best, rounds, evaluations = as_constellation(qam), {}, {}, 0
    for k, room in rooms.items():
        chirped = with_c1_index(waveform, k)
        cost = cache(Costs(chirped, paths, noise_var, order, detector))
        descent = min(descents(room, cost), key=lambda each: cost(each[-1]))
        best[k] = (cost(descent[-1]), descent[-1])
        rounds[k] = tuple(cost(widths).ber for widths in descent)
        evaluations += cost.cache_info().currsize
    by_c1 = {k: Choice(k, widths, least.ber) for k, (least, widths) in best.items()}
    return Search(*by_c1[min(best, key=lambda k: best[k][0])], by_c1, rounds, evaluations)


def searchable(paths: Paths, band: int) -> bool:
    """Whether the widths of so many paths, in so wide a band, can be searched."""
    widest = min(MAX_SEARCH_BAND, MAX_SEARCH_PRODUCT // len(paths))
    return len(paths) <= MAX_SEARCH_PATHS and band <= widest


def check_search(paths: Paths, band: int) -> None:
    """Refuse what is not `searchable`."""
    if not searchable(paths, band):
        raise ValueError(
            f"widths are searched for at most {MAX_SEARCH_PATHS} paths, a band of "
            f"{MAX_SEARCH_BAND} and a product of {MAX_SEARCH_PRODUCT}, got {len(paths)} and "
            f"{band}: use whole-band pruning"
        )


def checked_rooms(
    waveform: Waveform, paths: Paths, band: int, budget: int | None, among: Iterable[int] | None
) -> dict[int, Room]:
    """The feasible widths at each c1 index `among` those given, once the limits are checked."""
    band = whole("band", band, 0, waveform.n - 1)
    check_search(paths, band)
    budget = band if budget is None else whole("budget", budget, 0, MAX_SEARCH_PATHS * waveform.n)
    candidates = fitting_c1(waveform, paths, band) if among is None else among
    return _rooms(waveform, paths, band, budget, candidates)


def hs_jcps(
    waveform: Waveform,
    paths: Paths,
    noise_var: float,
    band: int = 16,
    *,
    qam: int | Constellation = 4,
    budget: int | None = None,
    candidates: Iterable[int] | None = None,
    detector: Detector = "mmse",
    step: int = 1,
    rounds: int = 15,
) -> Search:
    """Algorithm 2 of Mao et al.: for each c1, a descent over the widths from several starts.

    Args:
        waveform: Gives n, c2 and the prefix. Its own c1 plays no part.
        paths: The channel. With rows of gains, the cost is the mean over those frames.
        noise_var: σn², for symbols of unit energy.
        band: d, which bounds max(ξ + w) − min(ξ − w).
        qam: The order or the constellation whose BER is the cost.
        budget: The bound on Σw. It defaults to `band`.
        candidates: The c1 indices to try. They default to `fitting_c1`.
        detector: "mmse" for LC-BMMSE, or "zf" to zero-force the pruned channel.
        step: Δw, the width that one move shifts.
        rounds: The most moves of one descent.

    >>> paths = Paths([0.8, 0.6], [0, 2], [0.2, 0.0])
    >>> hs_jcps(Waveform(64, 0, 1 / 128, 2), paths, noise_var=0.02, band=8).widths[1]
    0
    """
    step, rounds = whole("step", step, 1, waveform.n), whole("rounds", rounds, 0, 1000)

    def descents(room: Room, cost: Callable[[_Widths], Cost]) -> Iterator[list[_Widths]]:
        for start in room.starts():
            descent = [start]
            for _ in range(rounds):
                best = min(room.neighbours(descent[-1], step), key=cost, default=descent[-1])
                if cost(best) >= cost(descent[-1]):
                    break
                descent.append(best)
            yield descent

    rooms = checked_rooms(waveform, paths, band, budget, candidates)
    return _search(waveform, paths, noise_var, qam, detector, rooms, descents)


def exhaustive_search(
    waveform: Waveform,
    paths: Paths,
    noise_var: float,
    band: int = 16,
    *,
    qam: int | Constellation = 4,
    budget: int | None = None,
    candidates: Iterable[int] | None = None,
    detector: Detector = "mmse",
) -> Search:
    """The best of every feasible (c1, widths). The arguments are those of `hs_jcps`."""
    rooms = checked_rooms(waveform, paths, band, budget, candidates)
    pairs = itertools.chain.from_iterable(room.everything() for room in rooms.values())
    if next(itertools.islice(pairs, MAX_EXHAUSTIVE, None), None) is not None:
        raise ValueError(f"there are over {MAX_EXHAUSTIVE} choices to try: use hs_jcps")

    def descents(room: Room, cost: Callable[[_Widths], Cost]) -> Iterator[list[_Widths]]:
        """Every feasible choice is a start, and none takes a step."""
        return ([widths] for widths in room.everything())

    return _search(waveform, paths, noise_var, qam, detector, rooms, descents)
