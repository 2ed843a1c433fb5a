"""The flowgraph as a picture, with each block's rate, load and queue."""

from collections import Counter
from collections.abc import Sequence
from html import escape

from afdm_blocks.runtime import BlockStatus
from afdm_blocks.scope.style import AMBER, BLUE, GRID, MUTED, RED, TEXT
from afdm_blocks.scope.watch import Watch

#: A block's box, and the distance from one box to the next.
_WIDTH, _HEIGHT, _ACROSS, _DOWN = 164, 72, 192, 90
#: Below this load no block holds the others back.
_BUSY = 0.3
_LONGEST_NAME = 20

CSS = f"""
svg {{ display: block; margin: auto; max-width: 100% }}
path {{ fill: none; stroke: {MUTED}; stroke-width: 1.3 }}
text {{ fill: {MUTED}; font-size: 11px }}
.name {{ fill: {TEXT}; font-size: 12.5px; font-weight: 600 }}
.box {{ fill: #1e2530; stroke: {GRID} }}
.bottleneck .box {{ stroke: {RED}; stroke-width: 2 }}
.verdict {{ fill: {RED} }}
"""


def draw(watch: Watch) -> str:
    """The flowgraph as SVG, with each block to the right of all that feed it."""
    figures, edges = watch.figures, watch.edges
    if not figures:
        return ""
    places = _places(list(figures), edges)
    busiest = max(figures, key=lambda name: figures[name].load)
    parts = [_wire(places[a], places[b]) for a, b in dict.fromkeys(edges)]
    parts += [
        _block(name, each, places[name], name == busiest and each.load >= _BUSY)
        for name, each in figures.items()
    ]
    width = max(x for x, _ in places.values()) + _WIDTH + 2
    height = max(y for _, y in places.values()) + _DOWN - 6
    return f'<svg width="{width}" viewBox="0 0 {width} {height}">{"".join(parts)}</svg>'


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
        route = f"M{x + _WIDTH // 2},{y + _HEIGHT} v{_DOWN - _HEIGHT - 6}"
        if to_y == y:
            return f'<path d="{route} H{to_x + _WIDTH // 2} V{y + _HEIGHT} m-4,5 l4,-5 l4,5"/>'
    turn = to_x - (_ACROSS - _WIDTH) // 2
    return f'<path d="{route} H{turn} V{to_y + _HEIGHT // 2} H{to_x} m-6,-4 l6,4 l-6,4"/>'


def _block(name: str, figures: BlockStatus, place: tuple[int, int], bottleneck: bool) -> str:
    shown = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 4]}…{name[-3:]}"
    verdict = f'<text class="verdict" x="{_WIDTH - 8}" y="33" text-anchor="end">bottleneck</text>'
    return (
        f'<g class="{"bottleneck" if bottleneck else ""}" transform="translate{place}">'
        f"<title>{escape(name)}</title>"
        f'<rect class="box" width="{_WIDTH}" height="{_HEIGHT}" rx="6"/>'
        f'<text class="name" x="8" y="18">{escape(shown)}</text>'
        f'<text x="8" y="33">{figures.rate:,.0f} /s</text>{verdict * bottleneck}'
        f"{_bar('load', figures.load, 48, AMBER)}{_bar('queue', figures.queue, 63, BLUE)}</g>"
    )


def _bar(label: str, share: float, y: int, colour: str) -> str:
    length, shape = _WIDTH - 94, f'x="48" y="{y - 7}" height="6"'
    return (
        f'<text x="8" y="{y}">{label}</text><rect {shape} width="{length}" fill="{GRID}"/>'
        f'<rect {shape} width="{share * length:.0f}" fill="{colour}"/>'
        f'<text x="{_WIDTH - 8}" y="{y}" text-anchor="end">{share:.0%}</text>'
    )
