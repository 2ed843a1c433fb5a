"""Frames long enough for the factor's border and the inverse to fade, against dense matrices."""

import numpy as np
import pytest

from afdm_blocks import channels, dsp
from afdm_blocks.dsp.propagation.paths import grid_taps
from tests import dense

N = 256
WAVEFORMS = {
    "afdm": dsp.Waveform(N, 5 / (2 * N), 0.013, 40),
    "ofdm": dsp.Waveform(N, 0, 0, 40),
    "otfs": dsp.Otfs(N, 40),
    "odd": dsp.Waveform(201, 0, 0, 40),
}


def drawn(name):
    return channels.model(name).draw(np.random.default_rng(3))


CHANNELS = {
    "fades at once": dsp.Paths([1, 0.2j], [3, 4], [0.1, -0.2]),
    "fades midway": dsp.Paths([0.8, 0.4j, 0.25], [0, 2, 5], [0.1, -0.2, 0.25]),
    "has nulls": dsp.Paths([0.7, -0.7], [0, 6], [0, 0]),
    "tdl-c": drawn("tdl-c"),
    "etu": drawn("etu"),
}


def matrix(waveform, paths):
    taps, a = grid_taps(paths.delays), dense.transform(waveform)
    in_time = sum(
        paths.gains[p] * weight * dense.path_matrix(waveform, delay, paths.dopplers[p])
        for p, delay, weight in zip(*taps, strict=True)
    )
    return a @ in_time @ a.conj().T


@pytest.mark.parametrize("channel", CHANNELS)
@pytest.mark.parametrize("name", WAVEFORMS)
def test_estimate_and_variances_equal_the_dense_ones(name, channel):
    waveform, paths = WAVEFORMS[name], CHANNELS[channel]
    full, rng = matrix(waveform, paths), np.random.default_rng(0)
    # The least noise that single precision takes, and one that needs double precision.
    for noise_var, tolerance in ((0.02, 5e-6), (2e-4, 1e-3), (1e-7, 1e-6)):
        y = full @ dense.normal(rng, waveform.n) + noise_var**0.5 * dense.normal(rng, waveform.n)
        y = y.astype(np.complex64)
        weights, given = dense.mmse_filter(full, noise_var), (y, waveform, paths, noise_var)
        assert np.std(dsp.mmse(*given) - weights @ y) < tolerance

        variances = 1 / dense.sinr(weights, full, noise_var)
        alive = variances < 100
        exact, usual = (dsp.equalize(*given, exact=each) for each in (True, False))
        np.testing.assert_allclose(exact.variances[0, alive], variances[alive], 40 * tolerance)
        assert (usual.variances[0, ~alive] > 50).all()
        streams = np.arange(usual.measured.size) * waveform.n // usual.measured.size
        misses = np.log(usual.measured[0] / variances[streams])[alive[streams]]
        assert np.abs(misses).max() < 0.01
        assert abs(misses.mean()) < 1e-4 + tolerance


@pytest.mark.parametrize("equalizer", ["mmse", "ep", "lc-bmmse"])
@pytest.mark.parametrize(("name", "last"), [("afdm", 7), ("afdm", 53), ("ofdm", 7), ("otfs", 7)])
def test_a_frame_gives_the_same_bits_beside_any_others(name, last, equalizer):
    """The lanes fade at very different rows, and rows are skipped only when all have."""
    rng = np.random.default_rng(1)
    gains = dense.normal(rng, 19, 3) * np.geomspace(0.01, 1, 19)[:, None]
    gains[:, 0] = 1
    y = dense.normal(rng, 19, N).astype(np.complex64)

    def run(start, stop):
        paths = dsp.Paths(gains[start:stop], [0, 2, last], [0.1, -0.2, 0.25])
        given = (y[start:stop], WAVEFORMS[name], paths, 0.01, equalizer)
        return dsp.equalize(*given, widths=[2, 2, 2], first=start)

    together = run(0, 19)
    for f in range(19):
        for alone, among in zip(run(f, f + 1), together, strict=True):
            np.testing.assert_array_equal(alone[0], among[f])


@pytest.mark.parametrize("k", [1, 3, 37, 90, 220, 2.37])
def test_few_symbols_give_the_variances_of_all_on_a_long_delay_spread(k):
    waveform, paths = dsp.Waveform(N, k / (2 * N), 0.013, 40), CHANNELS["etu"]
    full, rng = matrix(waveform, paths), np.random.default_rng(0)
    y = full @ dense.normal(rng, N) + 0.02**0.5 * dense.normal(rng, N)
    weights = dense.mmse_filter(full, 0.02)
    symbols = weights @ y / (weights @ full).diagonal()
    variances = 1 / dense.sinr(weights, full, 0.02)
    # Each frame measures other symbols.
    found = dsp.equalize(np.tile(y, (8, 1)).astype(np.complex64), waveform, paths, 0.02, first=5)
    assert found.measured.shape == (8, 32)
    miss = np.mean(np.log(found.variances / variances) ** 2) ** 0.5
    assert miss < min(0.04, 0.7 * np.log(variances).std())
    assert np.mean(np.abs(found.symbols - symbols) ** 2) < 2e-4 * variances.mean()


@pytest.mark.parametrize("equalizer", ["mmse", "ep"])
def test_each_frame_and_stream_is_interpolated_for_its_own_c1(equalizer):
    rng, etu = np.random.default_rng(2), CHANNELS["etu"]
    gains = dense.normal(rng, 3, 2, 2, len(etu)) * np.abs(etu.gains)
    paths = dsp.Paths(gains, np.tile(etu.delays, (3, 1)), np.tile(etu.dopplers, (3, 1)))
    waveform = dsp.Waveform(N, np.array([90, 3, 37]) / (2 * N), 0.013, 40)
    sent = waveform.modulate(dsp.Qam().map(rng.integers(0, 2, (2, 3, 2 * N))).reshape(2, 3, N))
    y = waveform.demodulate(dsp.convolve(sent.swapaxes(0, 1), paths, 40).swapaxes(0, 1))
    y = (y.swapaxes(0, 1) + 0.4 * dense.normal(rng, 3, 2, N)).astype(np.complex64)
    found = dsp.equalize(y, waveform, paths, 0.16, equalizer)
    for f in range(3):
        given = (y[f : f + 1], waveform.of_frames(f), paths.of_frames(f), 0.16, equalizer)
        alone, exact = (dsp.equalize(*given, first=f, exact=each) for each in (False, True))
        np.testing.assert_allclose(found.variances[f], alone.variances[0], 2e-3)
        assert np.mean(np.log(found.variances[f] / exact.variances[0]) ** 2) < 0.03**2
        assert np.mean(np.abs(found.symbols[f] - exact.symbols[0]) ** 2) < 1e-3


def test_a_silent_long_channel_gives_no_symbols():
    etu = CHANNELS["etu"]
    paths = dsp.Paths(1e-9 * etu.gains, etu.delays, etu.dopplers)
    symbols, variances, _ = dsp.equalize(np.ones(N, np.complex64), WAVEFORMS["afdm"], paths, 0.1)
    assert np.abs(symbols).max() < 1e-6
    np.testing.assert_allclose(variances, 1e12, 1e-3)


@pytest.mark.parametrize("n", [8, 13, 23])
def test_a_spread_of_any_share_of_the_frame(n):
    waveform, rng = dsp.Waveform(n, 0, 0, n), np.random.default_rng(n)
    for spread in range(n):
        delays = np.arange(spread + 1)
        paths = dsp.Paths(dense.normal(rng, spread + 1), delays, rng.uniform(-1, 1, spread + 1))
        full, y = matrix(waveform, paths), dense.normal(rng, n)
        weights = dense.mmse_filter(full, 0.1)
        symbols, variances, _ = dsp.equalize(y, waveform, paths, 0.1, exact=True)
        np.testing.assert_allclose(symbols[0], weights @ y / (weights @ full).diagonal(), 1e-9)
        np.testing.assert_allclose(variances[0], 1 / dense.sinr(weights, full, 0.1), 1e-9)


@pytest.mark.parametrize(
    ("k", "equalizer", "noise_var"), [(3, "zf", 1e-4), (5, "lc-bmmse", 2e-4), (5, "mmse", 500)]
)
def test_cutting_the_border_short_spares_singular_and_drowned_channels(k, equalizer, noise_var):
    paths = dsp.Paths([1], [5.5], [0]) if noise_var < 1 else CHANNELS["fades midway"]
    waveform = dsp.Waveform(N, k / (2 * N), 0.1, 40)
    given = (np.ones(N, np.complex64), waveform, paths, noise_var, equalizer)
    exact, usual = (dsp.equalize(*given, widths=[N] * len(paths), exact=e) for e in (True, False))
    streams = np.arange(usual.measured.size) * N // usual.measured.size
    np.testing.assert_allclose(usual.measured[0], exact.variances[0, streams], 0.005)
