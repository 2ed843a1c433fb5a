"""Everything that a script has said about its flowgraph."""

from __future__ import annotations

from dataclasses import dataclass, field

from afdm_blocks.runtime.block import Block
from afdm_blocks.runtime.network import Address
from afdm_blocks.runtime.plan import Connection


@dataclass
class Design:
    """Blocks go by name throughout.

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
