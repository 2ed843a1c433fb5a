"""The cost that the searches for c1 and the widths minimize."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from afdm_blocks.dsp.equalizers.linear import Detector, linear_system
from afdm_blocks.dsp.equalizers.pruning import Widths, prune
from afdm_blocks.dsp.equalizers.unbiasing import of_each_stream, probes
from afdm_blocks.dsp.mapping.constellation import Constellation
from afdm_blocks.dsp.propagation.paths import Paths
from afdm_blocks.dsp.tuning.search_cholesky import LANES
from afdm_blocks.dsp.waveform import Waveform

#: A candidate is evaluated on about this many (frame, symbol) pairs: one whole frame at N = 256.
_EVALUATED = 256


class Cost(NamedTuple):
    """The predicted BER P_A, and the mean error variance, which breaks ties if P_A underflows."""

    ber: float
    variance: float


class Costs:
    """What a pruned `detector` achieves on the whole channel, as a function of the widths.

    The cost is a mean over the rows of gains, on evenly spread symbols of each. Where there are
    few rows, each is repeated to fill the solver's lanes, and its copies probe other symbols.
    """

    def __init__(
        self,
        waveform: Waveform,
        paths: Paths,
        noise_var: float,
        qam: Constellation,
        detector: Detector = "mmse",
    ) -> None:
        self._waveform, self._paths, self._qam = waveform, paths, qam
        system = linear_system(waveform, paths, noise_var, [0] * len(paths), detector, np.complex64)
        n, frames = waveform.n, len(system.gains)
        copies = max(1, LANES // frames)
        stride = max(1, n // max(16, _EVALUATED // frames))
        frame = np.repeat(np.arange(frames), copies)
        shifts = np.tile(np.arange(copies), frames) * stride + frame * stride // frames
        symbols = np.arange(0, n, stride * copies)
        self._system = replace(system, gains=system.gains[frame])
        places = of_each_stream(symbols, n, system.streams)
        self._probes = probes(waveform, places, shifts % n, system.dtype, system.streams)
        self._evaluated = np.nonzero(shifts[:, None] + places % n < n)

    def __call__(self, widths: Widths) -> Cost:
        system = replace(self._system, model=prune(self._waveform, self._paths, widths).kept)
        variances = system.solve(probes=self._probes).variances[self._evaluated]
        ber = self._qam.ber(1 / np.maximum(variances, 1e-300))
        return Cost(float(ber.mean()), float(variances.mean()))
