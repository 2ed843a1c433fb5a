"""The edges that leave a launcher: to other parts, and to other programs."""

from collections import Counter

from afdm_blocks.runtime.errors import WiringError
from afdm_blocks.runtime.external import External
from afdm_blocks.runtime.network import Address, Network
from afdm_blocks.runtime.planning.plan import Connection, Design, Edge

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
