"""From a design to the plan of one launcher.

Every edge that leaves the launcher is a single socket, and at most one end of a connection is
replicated. Relays, which only pass frames on, are inserted where that would not hold.
"""

import copy
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from afdm_blocks.runtime.block import Block, Kind, Source
from afdm_blocks.runtime.errors import WiringError
from afdm_blocks.runtime.frames import Frames
from afdm_blocks.runtime.network import Address, External, Network
from afdm_blocks.runtime.planning.plan import Connection, Design, Edge, Node, Plan
from afdm_blocks.runtime.planning.wiring import running_order

#: The name of the key that a flowgraph without parts uses.
WHOLE = "main"


class RemoteEdges:
    """Makes the edges from `part` to the rest. None means that the whole flowgraph runs here."""

    def __init__(self, design: Design, part: str | None, network: Network) -> None:
        self._design = design
        self._part = part
        self._network = network
        if part is not None:
            self._check_parts()
        self._addresses = self._assign_ports()

    def is_local(self, name: str) -> bool:
        return self._part is None or self._design.parts[name] == self._part

    def to_part(self, connection: Connection, inner: Connection) -> Edge:
        """The edge of a connection between parts. `inner` has the nodes that sit at its ends."""
        listens = self.is_local(connection.consumer)
        peer = self._design.parts[connection.producer if listens else connection.consumer]
        address = self._addresses[connection]
        peer_text = f"part {peer!r}" if listens else f"part {peer!r} at {address}"
        route = self._network.route(address, listens, self._part or WHOLE, peer, peer_text)
        stoppable = self._fed_from_here(connection.producer)
        return Edge(inner, inner.producer, inner.consumer, route, self._describe(), not stoppable)

    def to_program(self, name: str, address: Address, inner: Connection) -> Edge:
        """The edge between one port of the External block `name` and its relay."""
        own = self._design.parts.get(name, WHOLE)
        route = self._network.route(address, True, own, name, f"the program behind {name}")
        return Edge(inner, inner.producer, inner.consumer, route, (), not self._fed_from_here(name))

    def _check_parts(self) -> None:
        design = self._design
        if self._part not in design.addresses:
            known = ", ".join(design.addresses) or "none"
            raise WiringError(f"there is no part {self._part!r}: the flowgraph has {known}")
        if unassigned := [name for name in design.blocks if name not in design.parts]:
            raise WiringError(f"in no part: {', '.join(unassigned)}")
        for name, first in design.groups.items():
            if design.parts[name] != design.parts[first]:
                raise WiringError(f"{first} and {name} are in one group but in different parts")

    def _assign_ports(self) -> dict[Connection, Address]:
        """A part listens on one port for each connection into it, in alphabetical order."""
        design = self._design
        addresses = {}
        used: Counter[str] = Counter()
        for connection in sorted(design.connections, key=str) if self._part else ():
            part = design.parts[connection.consumer]
            if part == design.parts[connection.producer]:
                continue
            first = design.addresses[part]
            if first is None:
                raise WiringError(f"part {part!r} needs an address, to receive {connection}")
            addresses[connection] = Address(first.host, first.port + used[part])
            used[part] += 1
        externals = [block for block in design.blocks.values() if isinstance(block, External)]
        wanted = Counter([*addresses.values(), *(a for each in externals for a in each.addresses)])
        for address, count in wanted.items():
            if count > 1 or address.port > 65535:
                raise WiringError(
                    f"{address} is {'wanted twice' if count > 1 else 'past the last port'}: each "
                    "connection takes the next port number, so leave room after an address"
                )
        return addresses

    def _describe(self) -> tuple[str, ...]:
        """What the parts must agree on. Groups and replicas are up to each host."""
        design = self._design
        blocks = [
            f"{name}: {type(block).__name__} in {design.parts[name]}"
            for name, block in design.blocks.items()
        ]
        wires = [f"{each}: {each.kind.name}, {each.kind.dtype}" for each in design.connections]
        return (*sorted(blocks), *sorted(wires))

    def _fed_from_here(self, name: str) -> bool:
        """Whether stopping this launcher's sources ends that block."""
        upstream = {name}
        while more := {
            each.producer
            for each in self._design.connections
            if each.consumer in upstream and each.producer not in upstream
        }:
            upstream |= more
        return any(
            self.is_local(each) and not block.inputs and not isinstance(block, External)
            for each, block in self._design.blocks.items()
            if each in upstream
        )


class Relay(Block):
    """Passes each input to the output of the same name, lined up as for any block."""

    def __init__(self, ports: Mapping[str, Kind]) -> None:
        self.inputs = self.outputs = dict(ports)

    def process(self, *frames: Frames) -> dict[str, Frames]:
        return dict(zip(self.outputs, frames, strict=True))


def make_plan(design: Design, part: str | None, network: Network, inline: bool) -> Plan:
    """Check the design, and give what `part` runs, or all of it."""
    order = running_order(design.blocks, design.connections)
    for name, block in design.blocks.items():
        if not block.inputs and not isinstance(block, Source | External):
            raise WiringError(f"{name} has no inputs, so it must be a Source")
        if inline and (part is not None or isinstance(block, External)):
            raise WiringError(
                "parts and External blocks need sockets: use 'processes' or 'threads'"
            )
    if inline:
        nodes = [Node(name, design.blocks[name], name, "") for name in order]
        return Plan(nodes, [Edge(c, c.producer, c.consumer) for c in design.connections])
    return _Planner(design, RemoteEdges(design, part, network)).plan(order)


class _Planner:
    def __init__(self, design: Design, remote: RemoteEdges) -> None:
        self._design = design
        self._remote = remote
        self._nodes: list[Node] = []
        self._edges: list[Edge] = []
        #: Each connection, with relays in place of the blocks that they stand before or after.
        self._inner = {connection: connection for connection in design.connections}

    def plan(self, order: list[str]) -> Plan:
        design, is_local = self._design, self._remote.is_local
        for name in filter(is_local, order):
            block = design.blocks[name]
            if isinstance(block, External):
                self._add_external(name, block)
            elif name in design.copies:
                self._add_replicas(name, block)
            else:
                self._nodes.append(Node(name, block, name, design.groups.get(name, name)))
        for connection, inner in self._inner.items():
            ends = [is_local(connection.producer), is_local(connection.consumer)]
            if all(ends):
                self._join(inner)
            elif any(ends):
                self._edges.append(self._remote.to_part(connection, inner))
        return Plan(self._nodes, self._edges)

    def _add_external(self, name: str, block: External) -> None:
        addresses = iter(block.addresses)
        for port, kind in block.inputs.items():
            relay = self._relay(f"{name}[to {port}]", name, {port: kind})
            self._divert([c for c in self._into(name) if c.input == port], consumer=relay)
            inner = Connection(relay, port, name, port, kind)
            self._edges.append(self._remote.to_program(name, next(addresses), inner))
        for port, kind in block.outputs.items():
            relay = self._relay(f"{name}[from {port}]", name, {port: kind})
            self._divert(self._out_of(name, port), producer=relay)
            inner = Connection(name, port, relay, port, kind)
            self._edges.append(self._remote.to_program(name, next(addresses), inner))

    def _add_replicas(self, name: str, block: Block) -> None:
        feeds = self._into(name)
        producer = feeds[0].producer
        if len(feeds) > 1 or producer in self._design.copies or not self._remote.is_local(producer):
            relay = self._relay(f"{name}[deal]", name, block.inputs)
            self._divert(feeds, consumer=relay)
            for port, kind in block.inputs.items():
                self._join(Connection(relay, port, name, port, kind))
        for each in self._copies(name):
            self._nodes.append(Node(each, copy.deepcopy(block), name, each))
        for port, kind in block.outputs.items():
            outgoing = self._out_of(name, port)
            if leaving := [c for c in outgoing if not self._remote.is_local(c.consumer)]:
                relay = self._relay(f"{name}[collect {port}]", name, {port: kind})
                self._divert(leaving, producer=relay)
                self._join(Connection(name, port, relay, port, kind))

    def _relay(self, name: str, owner: str, ports: Mapping[str, Kind]) -> str:
        self._nodes.append(Node(name, Relay(ports), name, self._design.groups.get(owner, owner)))
        return name

    def _divert(self, connections: list[Connection], **ends: Any) -> None:
        """Put a relay in place of the `producer` or the `consumer` of these connections."""
        for connection in connections:
            self._inner[connection] = replace(self._inner[connection], **ends)

    def _join(self, connection: Connection) -> None:
        self._edges += [
            Edge(connection, producer, consumer)
            for producer in self._copies(connection.producer)
            for consumer in self._copies(connection.consumer)
        ]

    def _copies(self, name: str) -> list[str]:
        count = self._design.copies.get(name)
        return [f"{name}[{number}]" for number in range(count)] if count else [name]

    def _into(self, name: str) -> list[Connection]:
        return [each for each in self._design.connections if each.consumer == name]

    def _out_of(self, name: str, port: str) -> list[Connection]:
        return [c for c in self._design.connections if (c.producer, c.output) == (name, port)]
