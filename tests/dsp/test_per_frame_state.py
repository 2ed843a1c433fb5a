"""Paths and waveforms with a row for each frame give what each frame gives alone, or an error."""

import numpy as np
import pytest

from afdm_blocks import dsp
from afdm_blocks.dsp.solver import fourier

N, FRAMES, PREFIX = 16, 9, 12
RNG = np.random.default_rng(4)
PATHS = dsp.Paths(
    RNG.normal(0, 0.4, (FRAMES, 3, 2)) @ [1, 1j],
    RNG.choice([0, 1, 2, 2.5], (FRAMES, 3)),
    RNG.uniform(-1, 1, (FRAMES, 3)),
)
HELD = dsp.Paths(PATHS.gains, PATHS.delays[0], PATHS.dopplers[0])
C1, C2 = RNG.integers(1, 4, FRAMES) / (2 * N), RNG.random(FRAMES)
STATES = {
    "paths": (dsp.Waveform(N, 3 / 32, 0.01, PREFIX), PATHS),
    "c1": (dsp.Waveform(N, C1, 0.01, PREFIX), HELD),
    "c2": (dsp.Waveform(N, 3 / 32, C2, PREFIX), HELD),
    "all": (dsp.Waveform(N, C1, C2, PREFIX), PATHS),
}
Y = RNG.normal(size=(FRAMES, N, 2)) @ [1, 1j]
each_state = pytest.mark.parametrize(("waveform", "paths"), STATES.values(), ids=STATES)


def frames_of(waveform, paths):
    return [(waveform.of_frames(f), paths.of_frames(f)) for f in range(FRAMES)]


def zero_forcing(y, state):
    return np.linalg.solve(state.matrices(), y[..., None])[..., 0]


@each_state
@pytest.mark.parametrize("name", ["mmse", "zf", "ep", "lc-bmmse", "ml", "mp", "mrc", zero_forcing])
def test_every_equalizer_gives_each_frame_what_it_gets_alone(waveform, paths, name):
    options = {"widths": dsp.WholeBand(6) if paths is PATHS else [1, 2, 1], "exact": True}
    together = dsp.equalize(Y, waveform, paths, 0.1, name, **options)
    for f, frame in enumerate(frames_of(waveform, paths)):
        alone = dsp.equalize(Y[f], *frame, 0.1, name, first=f, **options)
        np.testing.assert_allclose(together.symbols[f], alone.symbols[0], rtol=1e-5, atol=1e-5)
        np.testing.assert_allclose(together.variances[f], alone.variances[0], rtol=1e-4)


@each_state
def test_the_matrices_are_what_modulation_and_convolution_do(waveform, paths):
    paths = paths.causal()
    received = waveform.demodulate(dsp.convolve(waveform.modulate(Y), paths, PREFIX))
    matrices = dsp.effective_channel(waveform, paths)
    np.testing.assert_allclose((matrices @ Y[..., None])[..., 0], received, atol=1e-9)


@each_state
def test_the_fast_transform_takes_chirp_rates_for_each_frame(waveform, paths):
    sent = fourier.modulate(waveform, Y.astype(np.complex64))
    alone = [waveform.of_frames(f).modulate(Y[f]) for f in range(FRAMES)]
    np.testing.assert_allclose(sent, alone, atol=1e-5)
    np.testing.assert_allclose(fourier.demodulate(waveform, sent), Y, atol=1e-5)


@each_state
@pytest.mark.parametrize(
    "call",
    [
        lambda w, p, y: dsp.effective_channel(w, p, [1, 1, 1]),
        lambda w, p, y: dsp.mmse(y, w, p, 0.1),
        lambda w, p, y: dsp.lc_bmmse(y, w, p, 0.1, [1, 1, 1]),
        lambda w, p, y: dsp.lc_bmmse(y, w, p, 0.1, [1, 1, 1], domain="daft"),
        lambda w, p, y: dsp.stream_sinr(w, p, 0.1),
        lambda w, p, y: dsp.lemma1_sinr(w, p, 0.1, [1, 1, 1]),
        lambda w, p, y: dsp.pruned_power(w, p, [1, 1, 1]),
    ],
)
def test_any_other_function_is_right_or_says_that_it_takes_one_frame(waveform, paths, call):
    try:
        together = call(waveform, paths, Y)
    except ValueError as error:
        assert "of_frames(row)" in str(error)
    else:
        alone = [call(*frame, Y[f]) for f, frame in enumerate(frames_of(waveform, paths))]
        np.testing.assert_allclose(together, alone, atol=1e-9)


@pytest.mark.parametrize(
    "call",
    [
        lambda w, p: dsp.fcda(w, p, 0.1),
        lambda w, p: dsp.fcda_metric(w, p, 0.1),
        lambda w, p: dsp.hs_jcps(w, p, 0.1, 8),
        lambda w, p: dsp.fitting_c1(w, p, 8),
        lambda w, p: dsp.band_needed(w, p, [0, 0, 0]),
        lambda w, p: dsp.Tuner().tune(p, 0.1, N, PREFIX),
        lambda w, p: dsp.Tuner(equalizer="mmse").tune(p, 0.1, 256, PREFIX),
    ],
)
def test_a_search_takes_one_realization(call):
    with pytest.raises(ValueError, match=r"of_frames\(row\)"):
        call(STATES["paths"][0], dsp.Paths(PATHS.gains, PATHS.delays.round(), PATHS.dopplers))


def test_no_frames_give_an_empty_estimate():
    assert dsp.equalize(Y[:0], STATES["paths"][0], HELD.of_frames(0), 0.1).symbols.shape == (0, N)


def test_a_waveform_for_other_frames_and_a_matrix_for_paths_are_refused():
    with pytest.raises(ValueError, match="is for 9 frames"):
        STATES["c2"][0].modulate(Y[:1])
    with pytest.raises(ValueError, match="is for 9 frames"):
        dsp.equalize(Y[:4], STATES["c1"][0], HELD.of_frames(0), 0.1)
    with pytest.raises(ValueError, match=r"must be a dsp\.Paths.*not from a matrix"):
        dsp.equalize(Y, STATES["paths"][0], np.eye(N), 0.1)
