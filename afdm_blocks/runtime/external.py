"""A placeholder in the flowgraph for a block that another program runs."""

from collections.abc import Mapping

from afdm_blocks.runtime.block import Block, Kind
from afdm_blocks.runtime.errors import WiringError
from afdm_blocks.runtime.network import Address


class External(Block):
    """Ports that another program serves, by the protocol of docs/reference/wire-format.md.

    The flowgraph listens on one TCP port for each: the first input at `address`, the other inputs
    and then the outputs on the numbers that follow.

    >>> samples = Kind("samples", "complex64")
    >>> External("127.0.0.1:5700", inputs={"in": samples}, outputs={"out": samples}).endpoints
    ['tcp://127.0.0.1:5700', 'tcp://127.0.0.1:5701']
    """

    def __init__(
        self,
        address: str,
        *,
        inputs: Mapping[str, Kind] | None = None,
        outputs: Mapping[str, Kind] | None = None,
    ) -> None:
        self.inputs = dict(inputs or {})
        self.outputs = dict(outputs or {})
        host, first = Address.parse(address)
        count = len(self.inputs) + len(self.outputs)
        if count == 0:
            raise WiringError("an External block needs at least one input or output")
        self.addresses = [Address(host, first + offset) for offset in range(count)]

    @property
    def endpoints(self) -> list[str]:
        """What the other program connects to: the inputs in order, then the outputs."""
        return [f"tcp://{address}" for address in self.addresses]
