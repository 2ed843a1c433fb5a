"""What the equalizers on the banded solver share."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, ChannelState, Estimate
from afdm_blocks.dsp.equalizers.linear import Detector, linear_system
from afdm_blocks.dsp.equalizers.unbiasing import Unbiaser, probe_counts
from afdm_blocks.dsp.solver.system import System


@dataclass(frozen=True, kw_only=True)
class Banded(AnyEqualizer):
    """One linear solve in the time domain, with the filter's bias divided out.

    Attributes:
        exact: Measure bias and variance on every stream, and interpolate none.
    """

    exact: bool = False

    dense = False
    predictable = True
    _detector: ClassVar[Detector] = "mmse"

    def __call__(self, y: Array, state: ChannelState) -> Estimate:
        system, cyclic = self._system(y, state)
        return self._unbiaser(state, system).estimate(system, cyclic)

    def _system(self, y: Array, state: ChannelState) -> tuple[System, Array]:
        """The filter of each frame, and `y` in its domain."""
        given = (state.waveform, state.paths, state.noise_var, state.widths)
        system = linear_system(*given, self._detector, y.dtype, len(y))
        return system, state.waveform._forward(y.astype(system.dtype, copy=False))

    def _unbiaser(self, state: ChannelState, system: System, with_prior: bool = False) -> Unbiaser:
        waveform = state.waveform
        count = waveform.n if self.exact else probe_counts(waveform, state.paths)[with_prior]
        return Unbiaser(waveform, count, state.first, len(system.gains), system.dtype)

    def _with_options(self, rounds: int, exact: bool) -> Self:
        return replace(self, exact=True) if exact else self
