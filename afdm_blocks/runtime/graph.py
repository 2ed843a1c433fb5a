"""The flowgraph: blocks, their connections, and where they run."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from types import MappingProxyType
from typing import TypeAlias

from afdm_blocks.checks import choice
from afdm_blocks.runtime.block import Block
from afdm_blocks.runtime.errors import WiringError
from afdm_blocks.runtime.interrupts import leave_if_terminated
from afdm_blocks.runtime.launcher import running
from afdm_blocks.runtime.launcher.placements import PLACEMENTS
from afdm_blocks.runtime.launcher.running import Running
from afdm_blocks.runtime.network import Address, Network, check_name
from afdm_blocks.runtime.planning import wiring
from afdm_blocks.runtime.planning.plan import Connection, Design, Plan
from afdm_blocks.runtime.planning.planner import make_plan
from afdm_blocks.runtime.status import Status
from afdm_blocks.runtime.workers.inline import Inline, run_inline

#: A block, or a block and the name of one of its ports.
Endpoint: TypeAlias = Block | tuple[Block, str]

MAX_COPIES = 64


class Flowgraph:
    """Blocks joined output to input. See docs/guides/flowgraphs.md."""

    def __init__(self) -> None:
        self._design = Design()

    @property
    def blocks(self) -> Mapping[str, Block]:
        """The blocks by name."""
        return MappingProxyType(self._design.blocks)

    @property
    def connections(self) -> tuple[Connection, ...]:
        return tuple(self._design.connections)

    def add(self, block: Block, name: str | None = None) -> str:
        """Add a block if it is new, and give its name: by default its class's, then "Name2"."""
        if not isinstance(block, Block):
            hint = ": call the class to make one" if isinstance(block, type) else ""
            raise WiringError(f"expected a block, got {block!r:.80}{hint}")
        if known := next((key for key, each in self._design.blocks.items() if each is block), None):
            if name not in (None, known):
                raise WiringError(f"{known} already has a name: add it before connecting it")
            return known
        if name is None:
            name = stem = type(block).__name__
            numbers = itertools.count(2)
            while name in self._design.blocks:
                name = f"{stem}{next(numbers)}"
        elif name in self._design.blocks:
            raise WiringError(f"there is already a block named {name!r}")
        elif not name or not name.isprintable() or set(name) & set("[]"):
            raise WiringError(f"a name must be printable text without brackets, got {name!r}")
        wiring.check_ports(name, block)
        self._design.blocks[name] = block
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
            for old in self._design.connections:
                if (old.consumer, old.input) == (new.consumer, new.input):
                    raise WiringError(
                        f"input {new.consumer}.{new.input} is fed twice: by "
                        f"{old.producer}.{old.output} and by {new.producer}.{new.output}"
                    )
            self._design.connections.append(new)

    def group(self, *blocks: Block) -> None:
        """Have these blocks share one process, with a thread each."""
        names = [self.add(block) for block in blocks]
        for name in names:
            if name in self._design.groups or name in self._design.copies:
                raise WiringError(f"{name} is already in a group, or replicated")
        self._design.groups.update((name, names[0]) for name in names)

    def replicate(self, block: Block, copies: int) -> None:
        """Run a stateless block as several copies, which take batches in turn. Order is kept."""
        name = self.add(block)
        if not block.stateless or not block.inputs:
            raise WiringError(f"{name} cannot be replicated: it needs inputs and stateless = True")
        if name in self._design.groups:
            raise WiringError(f"{name} is in a group, but each copy needs a process of its own")
        if not isinstance(copies, int) or not 1 <= copies <= MAX_COPIES:
            raise WiringError(f"copies must be a whole number from 1 to {MAX_COPIES}, got {copies}")
        self._design.copies.pop(name, None)
        if copies > 1:
            self._design.copies[name] = copies

    def part(self, name: str, *blocks: Block, address: str | None = None) -> None:
        """Name the blocks that one host runs. See docs/guides/hosts.md.

        Args:
            address: "HOST:PORT", where the part listens. Each connection into it takes a port,
                counting up. A part that only sends needs none.
        """
        check_name(name)
        if name in self._design.addresses:
            raise WiringError(f"there is already a part named {name!r}")
        if not blocks:
            raise WiringError(f"part {name!r} needs at least one block")
        names = [self.add(block) for block in blocks]
        for each in names:
            if each in self._design.parts:
                raise WiringError(f"{each} is already in part {self._design.parts[each]!r}")
        self._design.addresses[name] = None if address is None else Address.parse(address)
        self._design.parts.update(dict.fromkeys(names, name))

    def run(
        self,
        placement: str = "processes",
        progress: Callable[[Status], object] | None = None,
        *,
        part: str | None = None,
        network: Network | None = None,
    ) -> Status:
        """Run to the end of the stream, or until Ctrl-C, and give the result.

        Args:
            placement: "processes", "threads" or "inline".
            progress: Called a few times a second with the status so far.
            part: The part to run. By default the whole flowgraph runs here.
            network: Keys and time limits for reaching other parts and programs.

        Raises:
            WiringError: The flowgraph cannot run as described.
            RunError: A block failed, or a peer was lost.
        """
        plan = self._plan(placement, part, network)
        if placement == "inline":
            return run_inline(plan, dict(self.blocks), progress)
        return running.run(plan, dict(self.blocks), placement, progress)

    def start(
        self,
        placement: str = "processes",
        *,
        part: str | None = None,
        network: Network | None = None,
        before: Callable[[Running], object] | None = None,
    ) -> Running:
        """Like `run`, but return once frames flow, or only remote peers are still awaited.

        `before` gets the run before any frame flows, so that a tap that it opens sees the first.
        It must not call what waits for the blocks, such as `set`.
        """
        plan = self._plan(placement, part, network)
        return running.start(plan, dict(self.blocks), placement, before)

    def turns(self) -> Iterator[None]:
        """Run inline, only as far as the caller iterates: one turn of the blocks an item."""
        inline = Inline(self._plan("inline", None, None))
        try:
            inline.open()
            while inline.turn():
                yield
        finally:
            inline.abandon()

    def _plan(self, placement: str, part: str | None, network: Network | None) -> Plan:
        leave_if_terminated()
        choice("placement", placement, PLACEMENTS)
        plan = make_plan(self._design, part, network or Network(), inline=placement == "inline")
        for node in plan.nodes:
            if node.block.stopping:
                node.block.stopping = False
        return plan
