import numpy as np
import pytest

from afdm_blocks import dsp
from afdm_blocks.dsp.solver.fourier import to_samples, to_symbols
from tests import dense


@pytest.mark.parametrize("n", [8, 24, 32, 512])
@pytest.mark.parametrize("frames", [0, 1, 35])
def test_both_maps_equal_the_dense_daft(n, frames):
    waveform, a = dsp.Waveform(n, 0.2, 0.037, 0), dense.daft(n, 0, 0.037)
    rows = dense.normal(np.random.default_rng(n), frames, n).astype(np.complex64)
    given = rows.copy()
    np.testing.assert_allclose(to_samples(waveform, given), rows @ a.conj(), atol=2e-6)
    np.testing.assert_allclose(to_symbols(waveform, given), rows @ a.T, atol=2e-6)
