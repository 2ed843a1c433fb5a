"""A user's blocks in the standard link: before, after or in place of any of its own."""

import itertools
import numbers
from collections.abc import Mapping
from typing import Any

from afdm_blocks.checks import whole
from afdm_blocks.parts.catalog import Catalog, loaded
from afdm_blocks.parts.guard import guarded
from afdm_blocks.parts.origin import is_built_in, name_of
from afdm_blocks.runtime import Block, Flowgraph, Kind, RunError

#: The blocks at each place: "NAME", "before NAME" or "after NAME".
Edits = dict[str, list[Block]]


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _adapt(source: Any) -> Edits:
    if not isinstance(source, Mapping) or not all(isinstance(key, str) for key in source):
        raise ValueError(
            f'blocks maps places to blocks, as in {{"after modulator": Mine()}}, got {source!r:.60}'
        )
    edits: Edits = {}
    for place, given in source.items():
        edits.setdefault(" ".join(place.lower().split()), []).extend(map(_block, _listed(given)))
    return edits


def _block(given: Any) -> Block:
    with guarded("block", given):
        made = given() if callable(given) and not isinstance(given, Block) else given
    if not isinstance(made, Block):
        raise ValueError(
            f"expected a block, or a class or function that makes one, got {made!r:.60}"
        )
    return made


class _Edits(Catalog[Edits]):
    def source(self, value: Any) -> Any:
        if not isinstance(places := loaded(value), Mapping):
            return places
        return {place: list(map(loaded, _listed(given))) for place, given in places.items()}

    def label(self, value: Any) -> str:
        if not isinstance(places := self.source(value), Mapping):
            return str(places)
        return " + ".join(name_of(each) for given in places.values() for each in given) or "none"


EDITS = _Edits("blocks", {}, _adapt)


def edited(chain: Mapping[str, Block], edits: Edits) -> list[Block]:
    """The blocks of `chain` in order, with the edits that name them."""
    return [
        each
        for name, block in chain.items()
        for each in (
            *edits.get(f"before {name}", ()),
            *edits.get(name, [block]),
            *edits.get(f"after {name}", ()),
        )
    ]


def mapper_bits(edits: Edits) -> int | None:
    """The bits of a frame, if a user's mapper states them as `bits_per_frame`."""
    stated = getattr(edits["mapper"][0], "bits_per_frame", None) if edits.get("mapper") else None
    is_number = isinstance(stated, numbers.Real)  # A released program may have a method there.
    return whole("the mapper's bits_per_frame", stated, 1, 2**20) if is_number else None


def check_places(edits: Edits, names: list[str]) -> None:
    """Refuse a place that this link does not have."""
    for place in edits:
        if place.removeprefix("before ").removeprefix("after ") not in names:
            raise ValueError(
                f"this link has no place {place!r} for a block: write NAME, before NAME or "
                f"after NAME, with one of {', '.join(names)}"
            )


def connect(graph: Flowgraph, feeds: Mapping[Kind, list[Block]], stream: list[Block]) -> None:
    """Join the blocks of the `stream`, and give those that take them the paths and the tuning.

    `feeds` has for each of those kinds the blocks that lead to it, which may not be needed.
    """
    joined: set[tuple[int, int]] = set()
    for before, block in itertools.pairwise(stream):
        for port, kind in block.inputs.items():
            if kind in feeds and kind not in before.outputs.values():
                for pair in itertools.pairwise(feeds[kind]):
                    if (key := (id(pair[0]), id(pair[1]))) not in joined:
                        joined.add(key)
                        graph.connect(*pair)
                graph.connect(feeds[kind][-1], (block, port))
    graph.connect(*stream)


def blame_also(error: RunError, graph: Flowgraph, own: list[Block]) -> RunError:
    """If a built-in block refused its input, add to the error the user's last block before it."""
    names = {name for name, block in graph.blocks.items() if any(block is each for each in own)}
    if error.block in names or error.error_type != "ValueError":
        return error
    upstream = [error.block]
    for name in upstream:
        upstream += [c.producer for c in graph.connections if c.consumer == name]
        if name in names and not is_built_in(graph.blocks[name]):
            reason = f"{error.reason}; look at your block {name}, which comes before it"
            named = RunError(error.block, reason, error.error_type)
            named.__notes__ = getattr(error, "__notes__", [])
            return named
    return error
