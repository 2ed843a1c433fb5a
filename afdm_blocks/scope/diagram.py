"""The flowgraph as a picture, with each block's rate, load and queue."""

from collections import Counter
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from afdm_blocks.runtime import BlockStatus
from afdm_blocks.scope.style import AMBER, BLUE, GRID, MUTED, RED, TEXT
from afdm_blocks.scope.watch import Watch

#: A block's box, and the distance from one box to the next.
_WIDTH, _HEIGHT, _ACROSS, _DOWN = 146, 54, 164, 68
#: Below this load no block holds the others back.
_BUSY = 0.3
_LONGEST_NAME = 18

CSS = f"""
svg {{ vertical-align: top }}
path {{ fill: none; stroke: {MUTED}; stroke-width: 1.3 }}
text {{ fill: {MUTED}; font-size: 11px }}
.name {{ fill: {TEXT}; font-size: 12px; font-weight: 600 }}
.box {{ fill: #1e2530; stroke: {GRID} }}
.bottleneck .box {{ stroke: {RED}; stroke-width: 2 }}
.verdict {{ fill: {RED} }}
"""


class _Shape(NamedTuple):
    """A piece of SVG, and the places of the blocks that it reaches."""

    svg: str
    places: Sequence[tuple[int, int]]


def draw(watch: Watch) -> str:
    """The flowgraph, with each block to the right of all that feed it.

    Each column is a picture of its own, so that a long chain wraps like text and keeps its size.
    """
    figures = watch.figures
    if not figures:
        return ""
    places = _places(list(figures), watch.edges)
    busiest = max(figures, key=lambda name: figures[name].load)
    ends = [(places[a], places[b]) for a, b in dict.fromkeys(watch.edges)]
    shapes = [_Shape(_wire(*pair), pair) for pair in ends]
    for name, each in figures.items():
        box = _block(name, each, places[name], name == busiest and each.load >= _BUSY)
        shapes.append(_Shape(box, [places[name]]))
    return "".join(_column(x, shapes) for x in sorted({x for x, _ in places.values()}))


def _column(x: int, shapes: Sequence[_Shape]) -> str:
    """The strip of the picture that has the blocks at `x`, and the wires on both sides."""
    inside = [each for each in shapes if each.places[0][0] <= x <= each.places[-1][0]]
    height = max(y for each in inside for _, y in each.places) + _DOWN - 2
    left = x - (_ACROSS - _WIDTH) // 2 - 1
    return (
        f'<svg width="{_ACROSS}" height="{height}" viewBox="{left} 0 {_ACROSS} {height}">'
        f"{''.join(each.svg for each in inside)}</svg>"
    )


def _places(names: list[str], edges: Sequence[tuple[str, str]]) -> dict[str, tuple[int, int]]:
    """The position of each block. `names` has producers first."""
    columns: dict[str, int] = {}
    for name in names:
        columns[name] = max((columns.get(a, 0) + 1 for a, b in edges if b == name), default=0)
    for source in [name for name in names if columns[name] == 0]:
        # It moves up to its nearest consumer, and below the blocks that are already there.
        del columns[source]
        columns[source] = min((columns[b] - 1 for a, b in edges if a == source), default=0)
    rows = Counter[int]()
    places = {}
    for name, column in columns.items():
        places[name] = (2 + column * _ACROSS, 2 + rows[column] * _DOWN)
        rows[column] += 1
    return places


def _wire(producer: tuple[int, int], consumer: tuple[int, int]) -> str:
    (x, y), (to_x, to_y) = producer, consumer
    route = f"M{x + _WIDTH},{y + _HEIGHT // 2}"
    if to_x - x > _ACROSS:
        # It passes other columns, and so runs in the lane beneath its producer's row.
        route = f"M{x + _WIDTH // 2},{y + _HEIGHT} v{_DOWN - _HEIGHT - 5}"
        if to_y == y:
            return f'<path d="{route} H{to_x + _WIDTH // 2} V{y + _HEIGHT} m-4,5 l4,-5 l4,5"/>'
    turn = to_x - (_ACROSS - _WIDTH) // 2
    return f'<path d="{route} H{turn} V{to_y + _HEIGHT // 2} H{to_x} m-6,-4 l6,4 l-6,4"/>'


def _block(name: str, figures: BlockStatus, place: tuple[int, int], bottleneck: bool) -> str:
    shown = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 4]}…{name[-3:]}"
    verdict = f'<text class="verdict" x="{_WIDTH - 7}" y="30" text-anchor="end">bottleneck</text>'
    return (
        f'<g class="{"bottleneck" if bottleneck else ""}" transform="translate{place}">'
        f"<title>{escape(name)}</title>"
        f'<rect class="box" width="{_WIDTH}" height="{_HEIGHT}" rx="6"/>'
        f'<text class="name" x="7" y="16">{escape(shown)}</text>'
        f'<text x="7" y="30">{figures.rate:,.0f} /s</text>{verdict * bottleneck}'
        f"{_bar('load', figures.load, 7, AMBER)}"
        f"{_bar('queue', figures.queue, _WIDTH // 2 - 2, BLUE)}</g>"
    )


def _bar(label: str, share: float, x: int, colour: str) -> str:
    length, shape = _WIDTH // 2 - 14, f'x="{x}" y="46" height="3"'
    return (
        f'<text x="{x}" y="43">{label} {share:.0%}</text>'
        f'<rect {shape} width="{length}" fill="{GRID}"/>'
        f'<rect {shape} width="{share * length:.0f}" fill="{colour}"/>'
    )
