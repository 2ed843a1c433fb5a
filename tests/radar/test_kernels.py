"""The sensing kernels against plain sums, at sizes that fill no whole vector or tile."""

import numpy as np
import pytest
from scipy import optimize, signal

from afdm_blocks import blocks, dsp
from afdm_blocks.blocks.sensing.intervals import stamped_intervals
from afdm_blocks.dsp.sensing import cfar, fitting, products
from afdm_blocks.testing import run_block
from tests.radar.scenes import (
    CARRIER,
    METRES,
    RATE,
    M,
    bound,
    echo_of,
    frames,
    noise,
    places,
    sense,
)


def interval_of(sent, echo, *search):
    batches = run_block(blocks.RangeDopplerMap(dsp.RadarGrid(RATE, CARRIER, *search)), sent, echo)
    return list(stamped_intervals(batches.batches["maps"][0]))[1]


@pytest.mark.parametrize(
    ("length", "delays", "speed"), [(67, 0, 4e4), (301, 9, 9e3), (999, 2, 6e3)]
)
def test_the_map_at_whole_delays(length, delays, speed):
    sent, echo, n = noise(4000), noise(4000, 1), np.arange(length, 2 * length)
    interval = interval_of(sent, echo, length, delays * METRES, speed)
    grid = interval.grid
    late = sent[n - grid.delays[::2, None].astype(int)]
    direct = np.exp(-2j * np.pi * np.outer(grid.dopplers, n)) @ (echo[n] * late.conj()).T
    direct = np.abs(direct) ** 2 / np.sum(np.abs(sent[n]) ** 2)
    assert interval.power[:, ::2] == pytest.approx(direct, abs=1e-4)


@pytest.mark.parametrize("delays", [0, 20])
def test_the_noise_is_the_mean_of_the_training_cells(delays):
    interval = interval_of(noise(4000), noise(4000, 1), 1024, delays * METRES, 1000)
    power, ring = interval.power, np.ones((33, 33))
    power[5, 5], ring[12:21, 12:21] = 1e9, 0
    sums, counts = (signal.convolve2d(each, ring, "same") for each in (power, power**0))
    found = cfar.window_of(interval).noise(power, np.empty_like(power), 0.9)
    assert found == pytest.approx(np.maximum(sums / counts, 0.9), rel=1e-5)


@pytest.mark.slow
def test_the_fits_products_and_residual():
    sent, echo, n = signal.resample_poly(noise(2000), 2, 1), noise(4000, 1), np.arange(700, 1400)
    interval = interval_of(sent, echo, 700, 20 * METRES, 1000)
    targets, gains = np.array([[3.3, 0.004], [17.81, -0.013]]), np.array([0.5j, 2])
    spectrum, turns, t = np.fft.fft(sent), -2j * np.pi * np.fft.fftfreq(4000), n - 700 - 352
    vectors = []
    for delay, doppler in targets:
        late = spectrum * np.exp(turns * delay)
        s, slope = np.fft.ifft([late, late * turns])[:, n] * np.exp(2j * np.pi * doppler * t)
        vectors += [s, slope, s * t / 704]
    vectors.append(echo[n] - gains @ vectors[::3])
    model, padded = fitting.model_of(interval), np.pad(interval.echo, (0, 4))
    out = np.empty((7, 7), complex)
    for wanted in (out, out[:0]):
        left = np.empty_like(padded)
        products.gram(model, padded, targets, gains, wanted, left)
        assert left == pytest.approx(np.pad(vectors[-1], (0, 4)), abs=3e-3)
    assert out == pytest.approx(np.conj(vectors) @ np.transpose(vectors), rel=1e-3, abs=0.4)


def test_the_estimates_are_those_of_a_plain_least_squares_fit():
    """They differ from it by far less than their own error, also for targets one cell apart."""
    sent, targets = frames(3), [(10.3, 7.25, 45), (11.3, 7.5, 30), (25.6, -30.4, 20)]
    echo, n = echo_of(sent, *targets), np.arange(M, 2 * M)
    spectrum, turns = np.fft.fft(sent), -2j * np.pi * np.fft.fftfreq(len(sent))

    def left(flat):
        delays, cycles = flat.reshape(-1, 2).T[..., None]
        s = np.fft.ifft(spectrum * np.exp(turns * delays))[:, n]
        s *= np.exp(2j * np.pi * cycles * n / M)
        return (echo[n] - np.linalg.lstsq(s.T, echo[n])[0] @ s).view(float)

    best = optimize.least_squares(left, np.array(targets)[:, :2].ravel()).x.reshape(-1, 2)
    bounds = np.array([[bound(snr)] for _, _, snr in targets])
    assert (np.abs(places(sense(sent, echo))[3:6] - best) < 0.25 * bounds).all()


@pytest.mark.parametrize(("one", "other"), [(1e11, 1e11), (1e-12, 1e-12), (1e-9, 1e9), (1e9, 1e-9)])
def test_the_inputs_levels_do_not_matter(one, other):
    sent = frames(1)
    echo = echo_of(sent, (10.3, 7.25, 30), (3, -2, 25))
    assert places(sense(sent * one, echo * other)) == pytest.approx(
        places(sense(sent, echo)), abs=2e-3
    )
