import numpy as np
import pytest

from afdm_blocks import air, channels, dsp
from tests.air import bursts as support

LAYOUT = air.Layout(burst_frames=64)


def burst(paths, noise_var, layout=LAYOUT, k=3, seed=0):
    """The data symbols and the frames as they arrive, with the paths' gains for each."""
    header = support.header(1, layout, c1_index=k)
    symbols = support.symbols_of(header)[0].data
    sent = air.build_burst(header, symbols).reshape(-1)[air.format.preamble.PREAMBLE_LENGTH :]
    sent = sent[: len(symbols) * layout.frame_length].reshape(len(symbols), -1)
    noise = support.noise(sent.size, seed).reshape(sent.shape) * np.float32(noise_var**0.5)
    each = paths.at_frames(np.arange(len(sent)), layout.n, layout.prefix)
    return symbols, dsp.convolve(sent, paths, layout.prefix) + noise, each


def error(symbols, samples, paths, noise_var, layout=LAYOUT, k=3):
    waveform = layout.waveform(k)
    estimate = dsp.equalize(waveform.demodulate(samples), waveform, paths, noise_var)
    return np.mean(np.abs(estimate.symbols[:, layout.data] - symbols) ** 2), estimate.variances


@pytest.mark.parametrize(("n", "k"), [(256, 2), (256, 3), (255, 3), (64, 2)])
def test_paths_and_noise_are_found(n, k):
    layout = air.Layout(n=n, guard=min(23, n // 4), burst_frames=64)
    paths = dsp.Paths([0.8, 0.45j, -0.4, 0.2], [5, 7, 11, 7], [0.31, -0.55, 0.004, 0.1])
    _, samples, truth = burst(paths, 1e-3, layout, k)
    found = air.estimate_channel(samples, layout, k)
    strongest = np.argsort(-np.abs(found.paths.gains[0]))[:4]
    assert found.paths.delays[strongest].tolist() == [5, 7, 11, 7]
    assert found.paths.dopplers[strongest] == pytest.approx(paths.dopplers, abs=1e-3)
    assert np.abs(found.paths.gains[:, strongest] - truth.gains).max() < 0.03
    assert 0.8e-3 < found.noise_var < 1.5e-3


@pytest.mark.parametrize(
    ("name", "settings", "prefix", "guard", "k"),
    [
        ("ntn-3tap", {}, 16, 23, 3),
        ("ntn-3tap", {"sinusoids": 8}, 16, 23, 3),
        ("ntn-tdl-a", {}, 24, 27, 2),
        ("etu", {}, 40, 61, 2),
    ],
)
def test_it_equalizes_nearly_as_well_as_the_truth(name, settings, prefix, guard, k):
    layout = air.Layout(prefix=prefix, guard=guard, burst_frames=128)
    paths = channels.model(name, **settings).draw(np.random.default_rng(1))
    symbols, samples, truth = burst(paths, 0.02, layout, k)
    found = air.estimate_channel(samples, layout, k)
    measured, predicted = error(symbols, *found[:3], layout, k)
    ideal = error(symbols, samples, truth, 0.02, layout, k)[1].mean()
    assert measured < 1.12 * ideal
    assert measured == pytest.approx(predicted.mean(), rel=0.15)


def test_each_frames_common_phase_is_followed():
    symbols, samples, _ = burst(dsp.Paths([0.8, 0.6], [4, 9], [0.1, -0.1]), 1e-3)
    still = error(symbols, *air.estimate_channel(samples, LAYOUT, 3)[:3])[0]
    samples *= np.exp(1j * np.random.default_rng(0).normal(0, 0.25, (len(samples), 1)))
    assert (
        error(symbols, *air.estimate_channel(samples, LAYOUT, 3)[:3])[0] < 3 * still < 0.25**2 / 4
    )


def test_data_on_the_pilots_echoes_is_not_taken_for_phase_noise():
    symbols, samples, _ = burst(dsp.Paths([0.9, 0.45], [4, 12], [0.08, -0.32]), 1e-5)
    assert error(symbols, *air.estimate_channel(samples, LAYOUT, 3)[:3])[0] < 4e-3


@pytest.mark.parametrize("level", [0, 1])
def test_no_pilot_gives_no_path(level):
    found = air.estimate_channel(level * support.noise(16 * 272).reshape(16, 272), LAYOUT, 3)
    assert found.snr == 0 and found.noise_var > 0
    assert not found.paths.gains.any()
