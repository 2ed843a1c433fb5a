import numpy as np
import pytest
from hypothesis import given

from afdm_blocks import dsp
from tests import dense
from tests.dsp.cases import cases


@given(cases(any_waveform=True))
def test_transform_and_prefix_follow_the_definitions(case):
    waveform, n = case.waveform, case.waveform.n
    samples = waveform.modulate(case.y)
    body = case.y @ dense.transform(waveform).conj()
    early = np.arange(-waveform.prefix, 0)
    prefix = body[:, n + early] * np.exp(-2j * np.pi * waveform.c1 * (n * n + 2 * n * early))
    np.testing.assert_allclose(samples, np.hstack([prefix, body]), atol=1e-9)
    np.testing.assert_allclose(waveform.demodulate(samples), case.y, atol=1e-9)


@pytest.mark.parametrize("n", [4095, 4096])
def test_single_precision_keeps_the_chirp_exact_at_the_largest_size(n):
    waveform = dsp.Waveform(n, 0.4321, 0.777, 9)
    symbols = dense.normal(np.random.default_rng(0), 2, 3, n)
    single = waveform.modulate(symbols.astype(np.complex64))
    assert single.dtype == np.complex64
    assert single.shape == (2, 3, n + 9)
    np.testing.assert_allclose(single, waveform.modulate(symbols), atol=1e-5)


def test_inputs_are_left_alone():
    waveform, samples = dsp.Waveform(8, 0.1, 0.2, 0), np.ones(8, np.complex64)
    waveform.modulate(samples)
    waveform.demodulate(samples)
    assert (samples == 1).all()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: dsp.Waveform(7, 0, 0, 0), "n must"),
        (lambda: dsp.Waveform(4097, 0, 0, 0), "n must"),
        (lambda: dsp.Waveform(8.0, 0, 0, 0), "n must"),
        (lambda: dsp.Waveform(8, np.nan, 0, 0), "c1 must"),
        (lambda: dsp.Waveform(8, 0, np.inf, 0), "c2 must"),
        (lambda: dsp.Waveform(8, 0, 0, 9), "prefix must"),
        (lambda: dsp.Waveform(8, 0, 0, 2).demodulate(np.ones(8)), "10 values a frame"),
        (lambda: dsp.Otfs(13, 0), "prime"),
        (lambda: dsp.Otfs(16, 0, 3), "divide"),
    ],
)
def test_refusals(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
