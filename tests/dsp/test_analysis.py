import numpy as np
import pytest
from hypothesis import given

from afdm_blocks import dsp
from tests import dense
from tests.dsp.cases import cases
from tests.known import CHANNELS, NOISE_VAR


@given(cases(frames=(1, 3)))
def test_sinr_and_pruned_power_match_the_dense_matrices(case):
    full, kept = np.array(case.matrices()), np.array(case.matrices(case.widths))
    np.testing.assert_allclose(
        dsp.effective_channel(case.waveform, case.paths, case.widths), kept, atol=1e-9
    )
    lost = np.sum(np.abs(full - kept) ** 2, axis=(1, 2)) / case.waveform.n
    np.testing.assert_allclose(dsp.pruned_power(*case.given[:2], case.widths), lost, atol=1e-12)
    weights = dense.mmse_filter(full[0], case.noise_var, kept[0])
    sinr = dense.sinr(weights, full[0], case.noise_var)
    np.testing.assert_allclose(dsp.stream_sinr(*case.given, case.widths)[0], sinr, 1e-6, 1e-9)
    np.testing.assert_allclose(dsp.filter_sinr(weights, full[0], case.noise_var), sinr, 1e-6, 1e-9)


@pytest.mark.parametrize("name", CHANNELS)
def test_predicted_ber_of_the_known_channels(name):
    known = CHANNELS[name]
    given = (known.waveform, known.paths, NOISE_VAR)
    assert dsp.predicted_ber(*given, known.widths) == pytest.approx(known.lc_bmmse[0], 1e-3)
    assert dsp.predicted_ber(*given) == pytest.approx(known.mmse[0], 1e-3)


@pytest.mark.parametrize("name", CHANNELS)
def test_lemma_1_is_nearly_a_lower_bound_and_exact_without_pruning(name):
    known = CHANNELS[name]
    given = (known.waveform, known.paths, NOISE_VAR)
    ratio = dsp.lemma1_sinr(*given, known.widths) / dsp.stream_sinr(*given, known.widths)
    assert ratio.max() < 1.03
    assert 0.3 < np.median(ratio) < 1
    np.testing.assert_allclose(dsp.lemma1_sinr(*given, [128] * 3), dsp.stream_sinr(*given), 1e-8)
