"""What the equalizers on the banded solver share."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, ChannelState, Estimate
from afdm_blocks.dsp.equalizers.linear import Detector, linear_system
from afdm_blocks.dsp.equalizers.unbiasing import Unbiaser, probe_counts
from afdm_blocks.dsp.mapping.constellation import Constellation
from afdm_blocks.dsp.solver.fourier import to_samples
from afdm_blocks.dsp.solver.system import System
from afdm_blocks.dsp.waveform import AnyWaveform


class Problem(NamedTuple):
    """Frames to solve side by side. They may be of several draws, each with its own c1.

    Attributes:
        system: The filter of each. It holds all that is known of the paths and of c1.
        y: The frames in the cyclic domain.
        waveform: For its maps, in which c1 plays no part.
        probe_counts: What `probe_counts` gives for every one of them.
        numbers: Those of the frames, modulo n or not. They need not be consecutive.
    """

    system: System
    y: Array
    waveform: AnyWaveform
    probe_counts: tuple[int, int]
    numbers: Array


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
        return self._solve(self._problem(y, state), state.constellation)

    def _problem(self, y: Array, state: ChannelState) -> Problem:
        waveform = state.waveform
        given = (waveform, state.paths, state.noise_var, state.widths)
        system = linear_system(*given, self._detector, y.dtype, len(y))
        return Problem(
            system,
            to_samples(waveform, y.astype(system.dtype, copy=False)),
            waveform,
            probe_counts(waveform, state.paths),
            state.first % waveform.n + np.arange(len(y)),
        )

    def _solve(self, problem: Problem, constellation: Constellation) -> Estimate:
        return self._unbiaser(problem).estimate(problem.system, problem.y)

    def _unbiaser(self, problem: Problem, with_prior: bool = False) -> Unbiaser:
        count = problem.probe_counts[with_prior]
        return Unbiaser(problem.waveform, count, problem.numbers, self.exact)

    def _with_options(self, rounds: int, exact: bool) -> Self:
        return replace(self, exact=True) if exact else self
