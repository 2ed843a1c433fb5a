"""The rules of wiring: which ports join, and which graphs can run."""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from afdm_blocks.runtime.block import Block, Kind, Source
from afdm_blocks.runtime.edges.wire import DTYPES
from afdm_blocks.runtime.errors import WiringError
from afdm_blocks.runtime.planning.plan import Connection


def check_ports(name: str, block: Block) -> None:
    """Refuse a block whose ports are not well declared."""
    for ports in (block.inputs, block.outputs):
        if not isinstance(ports, Mapping) or not all(isinstance(k, Kind) for k in ports.values()):
            raise WiringError(f"{name}: inputs and outputs must each map port names to Kinds")
        for port, kind in ports.items():
            if kind.dtype not in DTYPES:
                raise WiringError(
                    f"{name}.{port} has dtype {kind.dtype!r}: use one of {', '.join(DTYPES)}"
                )
    if isinstance(block, Source) and block.inputs:
        raise WiringError(f"{name} is a Source, so it cannot have inputs")


def choose_ports(
    producer: tuple[str, Block, str | None], consumer: tuple[str, Block, str | None]
) -> Connection:
    """The one way to join two blocks, each given as its name, itself and perhaps a port."""
    outputs = _candidates(producer[0], "output", producer[1].outputs, producer[2])
    inputs = _candidates(consumer[0], "input", consumer[1].inputs, consumer[2])
    pairs = [(out, into) for out in outputs for into in inputs if outputs[out] == inputs[into]]
    if len(pairs) == 1:
        out, into = pairs[0]
        return Connection(producer[0], out, consumer[0], into, outputs[out])
    why = 'several pairs match, so write (block, "port")' if pairs else "the kinds differ"
    raise WiringError(
        f"cannot connect {_listing(producer[0], outputs) or producer[0] + ' (no outputs)'} to "
        f"{_listing(consumer[0], inputs) or consumer[0] + ' (no inputs)'}: {why}"
    )


def running_order(blocks: Mapping[str, Block], connections: Sequence[Connection]) -> list[str]:
    """The names of the blocks, producers first. Refuses loose ports and cycles."""
    if not blocks:
        raise WiringError("the flowgraph is empty: connect some blocks")
    fed = {(each.consumer, each.input) for each in connections}
    drained = {(each.producer, each.output) for each in connections}
    loose = [
        f"{side} {_listing(name, {port: kind})}"
        for name, block in blocks.items()
        for side, ports, used in (("input", block.inputs, fed), ("output", block.outputs, drained))
        for port, kind in ports.items()
        if (name, port) not in used
    ]
    if loose:
        raise WiringError(f"not connected: {', '.join(loose)}")
    sorter: TopologicalSorter[str] = TopologicalSorter(dict.fromkeys(blocks, ()))
    for each in connections:
        sorter.add(each.consumer, each.producer)
    try:
        return list(sorter.static_order())
    except CycleError as error:
        raise WiringError(f"the flowgraph has a cycle: {' -> '.join(error.args[1])}") from None


def _candidates(
    name: str, side: str, ports: Mapping[str, Kind], wanted: str | None
) -> Mapping[str, Kind]:
    if wanted is None:
        return ports
    if wanted not in ports:
        raise WiringError(
            f"{name} has no {side} {wanted!r}: it has {_listing(name, ports) or 'none'}"
        )
    return {wanted: ports[wanted]}


def _listing(name: str, ports: Mapping[str, Kind]) -> str:
    return ", ".join(f"{name}.{port} ({kind.name}, {kind.dtype})" for port, kind in ports.items())
