from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from afdm_blocks import dsp
from tests import dense
from tests.dsp.cases import cases


@given(cases(any_waveform=True), st.integers(0, 8))
def test_it_is_one_stream_whatever_the_prefix(case, prefix):
    n, p = case.waveform.n, case.paths
    samples = dense.normal(np.random.default_rng(1), 4, prefix + n)
    expected = dense.through(samples.ravel(), p.gains[0], p.delays, p.dopplers, n, prefix)
    out = dsp.convolve(samples, dsp.Paths(p.gains[0], p.delays, p.dopplers), prefix)
    np.testing.assert_allclose(out.ravel(), expected, atol=1e-9)


@given(cases(any_waveform=True))
def test_the_effective_channel_is_what_the_samples_meet(case):
    waveform = case.waveform
    matrices = dsp.effective_channel(waveform, case.paths)
    np.testing.assert_allclose(matrices, case.matrices(), atol=1e-9)
    y = waveform.demodulate(dsp.convolve(waveform.modulate(case.y), case.paths, waveform.prefix))
    np.testing.assert_allclose(y, np.einsum("fpq,fq->fp", matrices, case.y), atol=1e-9)


@pytest.mark.parametrize("waveform", [dsp.Waveform(33, 0.013, 0.2, 16), dsp.Otfs(32, 16)])
def test_so_it_is_with_fractional_delays(waveform):
    paths = dsp.Paths([0.8, 0.5j, 0.3], [0.3, 2, 4.5], [0.2, -1.1, 0.4]).causal()
    symbols = dense.normal(np.random.default_rng(2), 1, waveform.n)
    y = waveform.demodulate(dsp.convolve(waveform.modulate(symbols), paths, 16))
    np.testing.assert_allclose(y[0], dsp.effective_channel(waveform, paths) @ symbols[0], atol=1e-9)


@pytest.mark.parametrize("delay", [8.5, 8.25, 8.9])
def test_a_fractional_delay_keeps_its_energy_and_its_timing(delay):
    response = dsp.convolve(np.eye(1, 64), dsp.Paths([1], [delay], [0]), 0)[0]
    assert np.sum(np.abs(response) ** 2) == pytest.approx(1)
    frequency = np.fft.fftfreq(64)
    error = np.fft.fft(response) * np.exp(2j * np.pi * frequency * delay)
    inside = np.abs(frequency) < 0.35
    assert np.abs(np.angle(error[inside])).max() < 0.01
    np.testing.assert_allclose(np.abs(error[inside]), 1, atol=0.08)


def test_a_delay_that_reads_ahead_must_be_made_causal():
    paths = dsp.Paths([1, 1], [0.5, 3], [0, 0])
    with pytest.raises(ValueError, match="causal"):
        dsp.convolve(np.ones((1, 16)), paths, 0)
    assert paths.causal().delays.tolist() == [5.5, 8]


def test_phase_is_exact_after_1e10_samples():
    doppler, frame = 37.123456789, 10**10 // 262 + 10**9
    turns = Fraction(doppler) * frame * Fraction(262, 256) % 1
    gain = dsp.Paths([1], [0], [doppler]).at_frames([frame], 256, 6).gains[0, 0]
    assert abs(gain - np.exp(-2j * np.pi * float(turns))) < 1e-9


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([np.nan], [0], [0]), "gains must be finite"),
        (([1], [0], [np.inf]), "dopplers must be finite"),
        (([1], [-1], [0]), "delays must be from"),
        (([1], [257], [0]), "delays must be from"),
        (([1, 1], [0], [0]), "one value a path"),
        (([], [], []), "1 to 1024 paths"),
    ],
)
def test_bad_paths_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        dsp.Paths(*arguments)


def test_numpy_scalars_serve_as_numbers():
    paths, samples = dsp.Paths([1], [1], [0.3]), np.ones((3, 20))
    assert (dsp.convolve(samples, paths, np.int64(4)) == dsp.convolve(samples, paths, 4)).all()
    assert dsp.Waveform(*map(np.array, (16, 0.1, 0.2, 4))) == dsp.Waveform(16, 0.1, 0.2, 4)


def test_frame_numbers_are_whole():
    paths = dsp.Paths([1], [1], [0.3])
    assert paths.at_frames([-2.0], 16, 4).gains == pytest.approx(np.exp(1.5j * np.pi))
    with pytest.raises(ValueError, match="whole numbers"):
        paths.at_frames([0.5], 16, 4)
