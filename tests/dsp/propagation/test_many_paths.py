"""Taps of many sinusoids, which are summed as a series, against a sum over every path."""

import numpy as np
import pytest

from afdm_blocks import dsp
from afdm_blocks.dsp.equalizers.pruning import kept_offsets, prune
from afdm_blocks.dsp.propagation.paths import grid_taps
from afdm_blocks.dsp.solver.path_tones import rays_of
from tests import dense

N, PREFIX = 40, 18
#: Each frame's Dopplers as (centre, half-width). The last is too wide for a series.
DOPPLERS = [(0, 0), (0.01, 0.003), (0, 0.278), (-300.3, 0.28), (0.4, 1), (0, 2.4), (7, 4), (0, 9)]
TOLERANCES = {np.complex64: 1e-6, np.complex128: 1e-12}
each_precision = pytest.mark.parametrize("dtype", TOLERANCES)


def many_paths(shares_delays=True, taps=(5, 5.3, 7, 11.9)):
    rng, shape = np.random.default_rng(0), (len(DOPPLERS), 240)
    delays = rng.choice(taps, shape[1] if shares_delays else shape)
    centres, widths = np.transpose(DOPPLERS)[..., None]
    dopplers = centres + widths * np.cos(rng.uniform(0, np.pi, shape))
    return dsp.Paths(dense.normal(rng, *shape) / shape[1] ** 0.5, delays, dopplers)


def whole_delays(paths):
    """The gains, delays and Dopplers of one frame's paths on the sample grid."""
    taps = grid_taps(paths.delays)
    return paths.gains[taps.paths] * taps.weights, taps.delays, paths.dopplers[taps.paths]


def dense_channel(waveform, paths):
    a = dense.transform(waveform)
    each = zip(*whole_delays(paths), strict=True)
    gains = np.zeros((PREFIX + 1, N), complex)
    for gain, delay, doppler in each:
        gains[delay] += gain * np.exp(-2j * np.pi * doppler / N * np.arange(N))
    matrix = sum(row[:, None] * dense.path_matrix(waveform, s, 0) for s, row in enumerate(gains))
    return a @ matrix @ a.conj().T


def test_the_frames_here_take_series_of_many_lengths_and_plain_tones():
    paths = many_paths()
    terms = rays_of(paths.delays, paths.dopplers, N, np.float32).series[:, 0]
    assert len(set(terms)) > 5 and terms[:-1].all() and not terms[-1]


@each_precision
@pytest.mark.parametrize("shares_delays", [True, False])
@pytest.mark.parametrize("taps", [(5, 5.3, 7, 11.9), np.linspace(5, 11.9, 70)], ids=len)
def test_the_emulator_gives_the_sum_of_all_paths(dtype, shares_delays, taps):
    paths = many_paths(shares_delays, taps)
    sent = dense.normal(np.random.default_rng(1), len(DOPPLERS), PREFIX + N).astype(dtype)
    out, before = dsp.convolve(sent, paths, PREFIX), np.zeros(PREFIX + N)
    for f, frame in enumerate(sent):
        given = (*whole_delays(paths.of_frames(f)), N, 2 * PREFIX + N)
        expected = dense.through(np.concatenate([before, frame]), *given)[PREFIX + N :]
        np.testing.assert_allclose(out[f], expected, rtol=0, atol=3 * TOLERANCES[dtype])
        alone = dsp.convolve(frame[None], paths.of_frames(f), PREFIX, before)
        np.testing.assert_array_equal(out[f], alone[0])
        before = frame


@each_precision
@pytest.mark.parametrize("is_held", [False, True])
@pytest.mark.parametrize(("equalizer", "c1"), [("mmse", 0.037), ("one-tap", 0)])
def test_the_equalizers_see_the_sum_of_all_paths(dtype, is_held, equalizer, c1):
    waveform, paths = dsp.Waveform(N, c1, 0.01, PREFIX), many_paths(shares_delays=False)
    if is_held:
        paths = paths.of_frames(2).at_frames([0, 5, 6], N, PREFIX)
    y = dense.normal(np.random.default_rng(2), len(paths.gains), N).astype(dtype)
    estimate = dsp.equalize(y, waveform, paths, 0.1, equalizer, exact=True)
    for f, frame in enumerate(y):
        h = dense_channel(waveform, paths.of_frames(f))
        w = dense.mmse_filter(h, 0.1) if equalizer == "mmse" else np.eye(N)
        biases, close = np.diag(w @ h), {"atol": 100 * TOLERANCES[dtype], "rtol": 0}
        np.testing.assert_allclose(
            estimate.symbols[f] * biases, w @ frame, **close | {"rtol": 1e3 * TOLERANCES[dtype]}
        )
        np.testing.assert_allclose(1 / estimate.variances[f], dense.sinr(w, h, 0.1), **close)


@pytest.mark.parametrize("c1", [3 / (2 * N), 0.0113])
@pytest.mark.parametrize("frame", [2, 3, 5, 7])
def test_whole_band_pruning_keeps_what_it_does_with_a_pattern_for_each_tap(c1, frame):
    waveform, band = dsp.Waveform(N, c1, 0.01, PREFIX), dsp.WholeBand(9)
    paths = many_paths().of_frames(frame).at_frames([0, 5], N, PREFIX)
    np.testing.assert_array_equal(
        kept_offsets(waveform, paths, band.band), prune(waveform, paths, band).mask[0]
    )
    y = dense.normal(np.random.default_rng(3), 2, N)
    estimate = dsp.equalize(y, waveform, paths, 0.1, "lc-bmmse", widths=band, exact=True)
    for f, kept in enumerate(dsp.effective_channel(waveform, paths, band)):
        h = dense_channel(waveform, paths.of_frames(f))
        w = dense.mmse_filter(h, 0.1, kept)
        np.testing.assert_allclose(estimate.symbols[f] * np.diag(w @ h), w @ y[f], atol=1e-9)
