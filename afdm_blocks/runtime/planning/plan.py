"""A flowgraph as plain data: what runs, and what is joined to what."""

from dataclasses import dataclass, field

from afdm_blocks.runtime.block import Block, Kind
from afdm_blocks.runtime.network import Address, Route


@dataclass(frozen=True)
class Connection:
    """An output joined to an input, by the names of the blocks and of their ports."""

    producer: str
    output: str
    consumer: str
    input: str
    kind: Kind

    def __str__(self) -> str:
        return f"{self.producer}.{self.output} -> {self.consumer}.{self.input}"


@dataclass(frozen=True)
class Node:
    """One running copy of a block.

    Attributes:
        name: Unique among the nodes.
        origin: The block's name in the flowgraph, which the copies of a replicated block share.
        process: Nodes with equal values share a process.
    """

    name: str
    block: Block
    origin: str
    process: str

    @property
    def is_replica(self) -> bool:
        return self.name != self.origin


@dataclass(frozen=True)
class Edge:
    """One socket pair of a connection. A replicated block has an edge for each copy.

    Attributes:
        route: Set if one end is in another part or program.
        graph: The description of the flowgraph that the other part must share.
        remotely_fed: Whether no source of this launcher feeds it, so that to stop the run its
            consumer must ask the producer to end the stream.
    """

    connection: Connection
    producer: str
    consumer: str
    route: Route | None = None
    graph: tuple[str, ...] = ()
    remotely_fed: bool = False

    @property
    def hello(self) -> dict[str, object]:
        """The fields on which the two ends must agree."""
        kind = self.connection.kind
        graph = {"graph": list(self.graph)} if self.graph else {}
        return {"kind": kind.name, "dtype": kind.dtype, **graph}


@dataclass(frozen=True)
class Plan:
    """The nodes that one launcher runs, producers first, and the edges that touch them."""

    nodes: list[Node]
    edges: list[Edge]

    @property
    def self_contained(self) -> bool:
        return not any(edge.route for edge in self.edges)


@dataclass
class Design:
    """The flowgraph as the user has described it, with each block known by its name.

    Attributes:
        groups: For each grouped block, the first block of its group.
        copies: For each replicated block, how many run.
        parts: For each block, its part, if the flowgraph has parts.
        addresses: For each part, where it listens.
    """

    blocks: dict[str, Block] = field(default_factory=dict)
    connections: list[Connection] = field(default_factory=list)
    groups: dict[str, str] = field(default_factory=dict)
    copies: dict[str, int] = field(default_factory=dict)
    parts: dict[str, str] = field(default_factory=dict)
    addresses: dict[str, Address | None] = field(default_factory=dict)
