"""What is known of a run before it starts, so that `prepare` sets up only what the run needs."""

from typing import NamedTuple

from afdm_blocks.dsp.solver.system import SINGLE_RANGE

#: The factor by which fading is taken to move the channel's power.
_FADES = 20


class CompileHints(NamedTuple):
    """They change no result: a kernel that they leave out is loaded when it is first called.

    Attributes:
        noise_var: None where this or any other setting may change during the run.
        n: Subcarriers, if they are known.
        per_frame: Whether batches will span several channel realizations.
        has_pilots: Whether every frame has pilots.
        has_antennas: Whether there are several at some end.
        compares: Whether the result will be compared with that of the full MMSE.
        may_pause: Whether the source waits, as a recording does. What only some signals need, such
            as the kernels for tones, fading or a very high SNR, is then left out.
        threads: The most threads among which the block may share out a slow batch.
    """

    noise_var: float | None = None
    n: int | None = None
    per_frame: bool = False
    has_pilots: bool = False
    has_antennas: bool = False
    compares: bool = False
    may_pause: bool = False
    threads: int = 1

    @property
    def may_change(self) -> bool:
        return self.noise_var is None and not self.may_pause

    @property
    def needs_double(self) -> bool:
        """Whether single precision may not serve an MMSE."""
        low, high = SINGLE_RANGE
        if self.noise_var is None:
            return self.may_change
        return not low * _FADES < self.noise_var < high / _FADES
