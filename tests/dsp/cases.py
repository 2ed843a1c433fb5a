"""Random small links for property tests."""

from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

from afdm_blocks import dsp
from tests import dense


class Case(NamedTuple):
    waveform: dsp.AnyWaveform
    paths: dsp.Paths  # a row of gains a frame
    noise_var: float
    widths: list
    y: np.ndarray

    def matrices(self, widths=None):
        p = self.paths
        return [dense.channel(self.waveform, g, p.delays, p.dopplers, widths) for g in p.gains]

    @property
    def given(self):
        return self.waveform, self.paths, self.noise_var


DOPPLERS = st.one_of(st.integers(-6, 6).map(lambda halves: halves / 2), st.floats(-3, 3))


@st.composite
def cases(draw, any_waveform=False, frames=(1, 3, 17)):
    """Odd and even N, unsorted and shared delays, and windows that wrap round."""
    n = draw(st.integers(8, 40))
    count = draw(st.integers(1, 4))
    some = {"min_size": count, "max_size": count}
    delays = draw(st.lists(st.integers(0, min(n - 1, 9)), **some))
    c1, c2 = draw(st.integers(0, n)) / (2 * n), draw(st.floats(-1, 1))
    kind = draw(st.sampled_from(["grid", "off-grid", "otfs"])) if any_waveform else "grid"
    if kind == "otfs":
        bins = draw(st.sampled_from([m for m in range(1, n + 1) if n % m == 0]))
        waveform = dsp.Otfs(n, max(delays), bins)
    else:
        waveform = dsp.Waveform(
            n, c1 if kind == "grid" else round(draw(st.floats(-1, 1)), 7), c2, max(delays)
        )
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    rows = draw(st.sampled_from(frames))
    paths = dsp.Paths(dense.normal(rng, rows, count), delays, draw(st.lists(DOPPLERS, **some)))
    widths = draw(st.lists(st.integers(0, n // 2 + 1), **some))
    noise_var = draw(st.sampled_from([1e-3, 0.02, 1.0]))
    return Case(waveform, paths, noise_var, widths, dense.normal(rng, rows, n))


def send(waveform, paths, noise_var, frames, seed, order=4):
    """Bits, what is demodulated after the channel, and the paths with a row a frame."""
    rng, qam = np.random.default_rng(seed), dsp.Qam(order)
    bits = rng.integers(0, 2, (frames, waveform.n * qam.bits), np.uint8)
    paths = paths.at_frames(np.arange(frames), waveform.n, waveform.prefix)
    samples = dsp.convolve(waveform.modulate(qam.map(bits)), paths, waveform.prefix)
    samples += np.sqrt(noise_var) * dense.normal(rng, *samples.shape)
    return bits, waveform.demodulate(samples), paths
