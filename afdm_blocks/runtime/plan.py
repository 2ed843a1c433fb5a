"""A flowgraph as plain data: what runs, and what is joined to what."""

from __future__ import annotations

from dataclasses import dataclass, field

from afdm_blocks.runtime.block import Block, Kind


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
    """One socket's worth of a connection: a replicated block has an edge for each copy."""

    number: int
    connection: Connection
    producer: str
    consumer: str


@dataclass(frozen=True)
class Plan:
    """The nodes that one launcher runs, producers first, and the edges that touch them."""

    nodes: list[Node]
    edges: list[Edge] = field(default_factory=list)
