"""Time to choose c1 and the widths for one frame."""

import time
from collections.abc import Iterator
from unittest import mock

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.dsp.tuning import jcps_search
from afdm_blocks.dsp.tuning.costs import Cost
from benchmarks.cases import NOISE_VAR, PATHS, N, regularized_gram, waveform
from benchmarks.harness import Row, duration, seconds


def rows() -> Iterator[Row]:
    fast = seconds(lambda: dsp.fcda(waveform(), PATHS, NOISE_VAR))
    began = time.perf_counter()
    rates = [_dense_ber(k) for k in range(1, N + 1)]
    dense = time.perf_counter() - began
    assert rates[dsp.fcda(waveform(), PATHS, NOISE_VAR) - 1] < 1.05 * min(rates)
    yield Row("FCDA, all c1", duration(fast), f"dense, {duration(dense)}", dense / fast, 200)

    fast = seconds(lambda: dsp.hs_jcps(waveform(), PATHS, NOISE_VAR), 5)
    began = time.perf_counter()
    with mock.patch.object(jcps_search, "Costs", _DenseCosts):
        slow = dsp.hs_jcps(waveform(), PATHS, NOISE_VAR)
    dense = time.perf_counter() - began
    assert np.isclose(slow.ber, dsp.hs_jcps(waveform(), PATHS, NOISE_VAR).ber, rtol=1e-3)
    name = f"HS-JCPS, {slow.evaluations} costs"
    yield Row(name, duration(fast), f"dense, {duration(dense)}", dense / fast, 10)


def _dense_ber(c1_index: int) -> float:
    gram = regularized_gram(dsp.effective_channel(waveform(N, c1_index), PATHS), NOISE_VAR)
    errors = NOISE_VAR * np.linalg.inv(gram).diagonal().real
    return dsp.Qam().ber(1 / errors - 1).mean()


class _DenseCosts:
    """The search's costs from dense matrices. The whole channel is made once for each c1."""

    def __init__(self, chirped, paths, noise_var, qam, detector):
        self.case, self.noise_var, self.qam = (chirped, paths), noise_var, qam
        self.full = dsp.effective_channel(chirped, paths)

    def __call__(self, widths) -> Cost:
        kept = dsp.effective_channel(*self.case, widths)
        lost = np.linalg.norm(self.full - kept) ** 2 / N
        weights = np.linalg.solve(regularized_gram(kept, self.noise_var + lost), kept.conj().T)
        sinr = dsp.filter_sinr(weights, self.full, self.noise_var)
        return Cost(self.qam.ber(sinr).mean(), (1 / sinr).mean())
