"""What is known of a run before it starts, so that `prepare` compiles only what the run needs."""

from typing import NamedTuple

from afdm_blocks.dsp.solver.system import SINGLE_RANGE

#: How far fading is taken to move the channel's power.
_FADES = 20


class Outlook(NamedTuple):
    """It changes no result: a kernel that it leaves out is loaded when it is first called.

    Attributes:
        noise_var: None where this or any other setting may change during the run.
        n: Subcarriers, if they are known.
        mixed: Whether batches will hold several draws.
    """

    noise_var: float | None = None
    n: int | None = None
    mixed: bool = False

    @property
    def is_open(self) -> bool:
        return self.noise_var is None

    @property
    def needs_double(self) -> bool:
        """Whether single precision may not serve an MMSE."""
        low, high = SINGLE_RANGE
        return self.noise_var is None or not low * _FADES < self.noise_var < high / _FADES
