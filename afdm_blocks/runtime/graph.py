"""The flowgraph: blocks, their connections, and where they run."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import TypeAlias

from afdm_blocks.runtime import launch, wiring
from afdm_blocks.runtime.block import Block, Source
from afdm_blocks.runtime.errors import WiringError
from afdm_blocks.runtime.inline import run_inline
from afdm_blocks.runtime.plan import Connection, Edge, Node, Plan
from afdm_blocks.runtime.running import Running
from afdm_blocks.runtime.status import Status

#: A block, or a block and the name of one of its ports.
Endpoint: TypeAlias = Block | tuple[Block, str]


class Flowgraph:
    """Blocks joined output to input. See docs/flowgraphs.md."""

    def __init__(self) -> None:
        self._blocks: dict[str, Block] = {}
        self._names: dict[int, str] = {}
        self._connections: list[Connection] = []
        self._groups: dict[str, str] = {}

    @property
    def blocks(self) -> Mapping[str, Block]:
        """The blocks by name."""
        return MappingProxyType(self._blocks)

    @property
    def connections(self) -> tuple[Connection, ...]:
        return tuple(self._connections)

    def add(self, block: Block, name: str | None = None) -> str:
        """Add a block if it is new, and give its name: by default its class's, then "Name2"."""
        if not isinstance(block, Block):
            hint = ": call the class to make one" if isinstance(block, type) else ""
            raise WiringError(f"expected a block, got {block!r:.80}{hint}")
        if known := self._names.get(id(block)):
            if name not in (None, known):
                raise WiringError(f"{known} already has a name: add it before connecting it")
            return known
        if name is None:
            name = stem = type(block).__name__
            numbers = itertools.count(2)
            while name in self._blocks:
                name = f"{stem}{next(numbers)}"
        elif name in self._blocks:
            raise WiringError(f"there is already a block named {name!r}")
        elif not name or not name.isprintable() or set(name) & set("[]>"):
            raise WiringError(f"a name must be printable text without [, ] or >, got {name!r}")
        wiring.check_ports(name, block)
        self._blocks[name] = block
        self._names[id(block)] = name
        return name

    def connect(self, *chain: Endpoint) -> None:
        """Join each block to the next, by the one pair of ports whose kinds are equal.

        Write `(block, "port")` where several pairs match. In the middle of a chain, the name
        picks the input or the output, whichever has it.
        """
        if len(chain) < 2:
            raise WiringError("connect takes at least two blocks")
        ends = [item if isinstance(item, tuple) else (item, None) for item in chain]
        named = [(self.add(block), block, port) for block, port in ends]
        for position, (producer, consumer) in enumerate(itertools.pairwise(named)):
            if position > 0 and producer[2] not in producer[1].outputs:
                producer = (*producer[:2], None)
            _, block, port = consumer
            if position < len(named) - 2 and port in block.outputs and port not in block.inputs:
                consumer = (*consumer[:2], None)
            new = wiring.choose_ports(producer, consumer)
            for old in self._connections:
                if (old.consumer, old.input) == (new.consumer, new.input):
                    raise WiringError(
                        f"input {new.consumer}.{new.input} is fed twice: by "
                        f"{old.producer}.{old.output} and by {new.producer}.{new.output}"
                    )
            self._connections.append(new)

    def group(self, *blocks: Block) -> None:
        """Have these blocks share one process, with a thread each."""
        names = [self.add(block) for block in blocks]
        for name in names:
            if name in self._groups:
                raise WiringError(f"{name} is already in a group")
        self._groups.update(dict.fromkeys(names, names[0]))

    def run(
        self, placement: str = "processes", progress: Callable[[Status], object] | None = None
    ) -> Status:
        """Run to the end of the stream, or until Ctrl-C, and give the result.

        Args:
            placement: "processes", "threads" or "inline".
            progress: Called a few times a second with the status so far.

        Raises:
            WiringError: The flowgraph cannot run as described.
            RunError: A block failed.
        """
        plan = self._plan(placement)
        if placement == "inline":
            return run_inline(plan, dict(self._blocks), progress)
        return launch.run(plan, dict(self._blocks), placement, progress)

    def start(self, placement: str = "processes") -> Running:
        """Start a run in the background, and return once frames flow."""
        return launch.start(self._plan(placement), dict(self._blocks), placement)

    def _plan(self, placement: str) -> Plan:
        if placement not in launch.PLACEMENTS:
            raise ValueError(
                f"placement must be one of {', '.join(launch.PLACEMENTS)}, got {placement!r}"
            )
        order = wiring.running_order(self._blocks, self._connections)
        for name, block in self._blocks.items():
            if not block.inputs and not isinstance(block, Source):
                raise WiringError(f"{name} has no inputs, so it must be a Source")
            if block.stopping:
                block.stopping = False
        nodes = [Node(n, self._blocks[n], n, self._groups.get(n, n)) for n in order]
        edges = [Edge(i, c, c.producer, c.consumer) for i, c in enumerate(self._connections)]
        return Plan(nodes, edges)
