import numpy as np
import pytest

from afdm_blocks import dsp
from afdm_blocks.dsp.solver.fourier import demodulate, modulate, to_samples, to_symbols
from tests import dense


@pytest.mark.parametrize("n", [8, 24, 32, 512])
@pytest.mark.parametrize("frames", [0, 1, 35])
def test_both_maps_equal_the_dense_daft(n, frames):
    waveform, a = dsp.Waveform(n, 0.2, 0.037, 0), dense.daft(n, 0, 0.037)
    rows = dense.normal(np.random.default_rng(n), frames, n).astype(np.complex64)
    given = rows.copy()
    np.testing.assert_allclose(to_samples(waveform, given), rows @ a.conj(), atol=2e-6)
    np.testing.assert_allclose(to_symbols(waveform, given), rows @ a.T, atol=2e-6)


@pytest.mark.parametrize("n", [24, 32])
def test_frames_with_a_c1_each_equal_their_waveforms_own(n):
    c1 = np.array([0.2, 0.01, 0.2])
    symbols = dense.normal(np.random.default_rng(n), 3, n).astype(np.complex64)
    sent = [dsp.Waveform(n, c, 0.037, 5).modulate(x) for c, x in zip(c1, symbols, strict=True)]
    batch = dsp.Waveform(n, c1, 0.037, 5)
    np.testing.assert_allclose(modulate(batch, symbols), sent, atol=2e-6)
    np.testing.assert_allclose(demodulate(batch, np.array(sent)), symbols, atol=2e-6)


def test_a_subclass_keeps_its_own_modulation():
    class Loud(dsp.Waveform):
        def modulate(self, symbols):
            return 2 * super().modulate(symbols)

        def demodulate(self, samples):
            return super().demodulate(samples) / 2

    loud, symbols = Loud(8, 0, 0, 0), np.ones((1, 8), np.complex64)
    assert np.linalg.norm(modulate(loud, symbols)) == pytest.approx(2 * 8**0.5)
    np.testing.assert_allclose(demodulate(loud, loud.modulate(symbols)), symbols, atol=1e-6)
