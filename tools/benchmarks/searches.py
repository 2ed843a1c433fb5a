"""Time to choose c1 and the widths for one frame, and for each realization of a link."""

import time
from collections.abc import Iterator
from functools import partial
from unittest import mock

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.dsp.tuning import jcps_search
from afdm_blocks.dsp.tuning.ber_cost import Cost
from afdm_blocks.link import Link
from benchmarks.cases import NOISE_VAR, PATHS, N, regularized_gram, waveform
from benchmarks.harness import Row, duration, in_turn, seconds

DRAWS = 32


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

    yield from _controller_rows()


def _controller_rows() -> Iterator[Row]:
    matrix, y = dsp.effective_channel(waveform(), PATHS), np.ones(N, np.complex128)

    def dense_solve() -> np.ndarray:
        return np.linalg.solve(regularized_gram(matrix, NOISE_VAR), matrix.conj().T @ y)

    for name, most in (("afdm", 7), ("ofdm", None)):
        link = partial(Link, waveform=name, hold=32, frames=32 * DRAWS)
        link(frames=32).run("inline")
        turns = [(link(seed=seed).run("inline").seconds, seconds(dense_solve)) for seed in range(5)]
        each, dense = np.median(turns, axis=0) / (DRAWS, 1)
        work = f"A realization of the inline `{name}` link, with `--hold 32` and HS-JCPS"
        yield Row(work, duration(each), f"dense solve, {duration(dense)}", each / dense, None, most)

    fading, tuner = Link(hold=1).fading, dsp.Tuner(equalizer="mmse")
    draws = [fading.draw(number) for number in range(256)]
    tune = partial(tuner.tune_realizations, draws, NOISE_VAR, N, fading.prefix)
    quick, exact = np.divide(in_turn(tune, partial(tune, exact=True), turns=3), len(draws))
    baseline = f"`dsp.fcda`, {duration(exact)}"
    yield Row(
        "The controller's FCDA, a realization of 256", duration(quick), baseline, exact / quick, 3
    )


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
