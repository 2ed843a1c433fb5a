"""The constellations by name, against theory and plain sums."""

import numpy as np
import pytest
from scipy.special import expit, ndtr, softmax

from afdm_blocks import dsp
from afdm_blocks.dsp.equalizers.mp import Mp
from afdm_blocks.dsp.mapping.catalog import CONSTELLATIONS
from afdm_blocks.link import Link
from tests import dense

NAMES = ["bpsk", "8psk", "16apsk", "32apsk"]


def integrated_ber(points, snr, steps=500):
    """The wrong bits of the nearest point, summed over a turned grid of the noise's values."""
    axis = np.linspace(-4.5, 4.5, steps)
    noise = ((axis[:, None] + 1j * axis) * np.exp(0.3j)).ravel()
    weights, total = softmax(-(np.abs(noise) ** 2)), 0
    for label, point in enumerate(points):
        y = point + noise / np.sqrt(snr)
        found = np.abs(y[:, None] - points).argmin(axis=1)
        total += weights @ np.bitwise_count(found ^ label)
    return total / len(points) / np.log2(len(points))


def test_qpsk_is_4_qam():
    assert CONSTELLATIONS.find("qpsk") == dsp.Qam(4)


def test_bpsk_has_its_closed_form():
    snr = np.geomspace(1e-3, 60, 40)
    np.testing.assert_allclose(CONSTELLATIONS.find("bpsk").ber(snr), ndtr(-np.sqrt(2 * snr)), 3e-3)


@pytest.mark.parametrize(
    ("name", "rings"),
    [
        ("8psk", {1: 8}),
        ("16apsk", {1: 4, 2.85: 12}),
        ("32apsk", {1: 4, 2.84: 12, 5.27: 16}),
    ],
)
def test_rings_and_labels(name, rings):
    points = CONSTELLATIONS.find(name).points
    radii = np.round(np.abs(points) / np.abs(points).min(), 6)
    assert dict(zip(*np.unique(radii, return_counts=True), strict=True)) == rings
    for radius, count in rings.items():
        labels = np.flatnonzero(radii == radius)
        around = labels[np.argsort(np.angle(points[labels]))]
        # Neighbours on a ring differ in one bit, except on 32-APSK's outer one.
        assert np.bitwise_count(around ^ np.roll(around, 1)).max() == (2 if count == 16 else 1)


@pytest.mark.parametrize(
    ("name", "esn0"), [("8psk", 0), ("8psk", 16), ("16apsk", 17), ("32apsk", 18)]
)
def test_ber_matches_an_integral(name, esn0):
    constellation, snr = CONSTELLATIONS.find(name), 10 ** (esn0 / 10)
    expected = integrated_ber(constellation.points, snr, 200)
    assert constellation.ber(snr) == pytest.approx(expected, 5e-3)


@pytest.mark.parametrize("name", NAMES)
def test_the_link_in_white_noise_counts_that_ber(name):
    link = Link(constellation=name, channel="awgn", ebn0=5, equalizer="mmse", frames=1500)
    points, result = CONSTELLATIONS.find(name).points, link.run("inline")
    expected = integrated_ber(points, 10**0.5 * np.log2(len(points)), 120)
    assert result.predicted_ber == pytest.approx(expected, 0.01)
    assert result.ber == pytest.approx(expected, 4 / np.sqrt(result.bit_errors))


@pytest.mark.parametrize("name", NAMES)
def test_llrs_are_calibrated_at_every_strength(name):
    rng, constellation = np.random.default_rng(1), CONSTELLATIONS.find(name)
    bits = rng.integers(0, 2, 60000 * constellation.bits)
    variances = constellation.noise_var(2) * rng.uniform(0.5, 2, 60000)
    y = constellation.map(bits) + np.sqrt(variances) * dense.normal(rng, 60000)
    llrs = constellation.llrs(y, variances)
    strengths = np.digitize(np.abs(llrs), [1, 2, 3, 5])
    errors = np.bincount(strengths, (llrs < 0) != bits)
    implied = np.bincount(strengths, expit(-np.abs(llrs)))
    assert (np.abs(errors - implied) < 4 * np.sqrt(implied)).all()


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("variance", [0, 1e-3, 0.1, 30])
def test_compiled_loops_match_plain_sums(name, variance):
    constellation = CONSTELLATIONS.find(name)
    points, y = constellation.points, dense.normal(np.random.default_rng(2), 3, 401).astype("c8")
    squares = np.abs(y[..., None] - points) ** 2
    np.testing.assert_allclose(
        constellation.map(constellation.decide(y)), points[squares.argmin(-1)], 1e-6
    )
    np.testing.assert_allclose(constellation.squared_distances(y), squares.min(-1), 0, 1e-5)
    chances = softmax(-squares / max(variance, 1e-12), axis=-1)
    mean = chances @ points
    expected = mean, chances @ np.abs(points) ** 2 - np.abs(mean) ** 2
    np.testing.assert_allclose(constellation.posterior(y, variance), expected, 0, 3e-4)


@pytest.mark.parametrize("name", NAMES)
def test_each_equalizer_predicts_its_errors_and_its_llrs_imply_them(name):
    rng, constellation = np.random.default_rng(4), CONSTELLATIONS.find(name)
    waveform, noise_var = dsp.Waveform(64, 5 / 128, 0.01, 2), constellation.noise_var(6)
    paths = dsp.Paths(dense.normal(rng, 600, 3) / 3**0.5, [0, 1, 2], [0.2, -0.4, 1])
    bits = rng.integers(0, 2, (600, 64 * constellation.bits))
    samples = dsp.convolve(waveform.modulate(constellation.map(bits)), paths, 2)
    samples += np.sqrt(noise_var) * dense.normal(rng, *samples.shape)
    given, errors = (waveform.demodulate(samples), waveform, paths, noise_var), {}
    mp = Mp(iterations=8, diagonals=16)
    for equalizer in ("lc-bmmse", "mmse", "ep", "zf", "mrc", mp):
        estimate = dsp.equalize(*given, equalizer, widths=dsp.WholeBand(16), qam=constellation)
        errors[equalizer] = count = np.sum(constellation.decide(estimate.symbols) != bits)
        if equalizer not in (mp, "mrc"):
            llrs = constellation.llrs(estimate.symbols, estimate.variances)
            assert expit(-np.abs(llrs)).sum() == pytest.approx(count, 0.1)
            predicted = constellation.ber(1 / estimate.measured).mean() * bits.size
            assert predicted == pytest.approx(count, 0.1)
    assert errors["ep"] < errors["mmse"] < errors["zf"]
    assert errors["mrc"] == pytest.approx(errors["mmse"], 0.03)
    assert errors[mp] < 1.15 * errors["mmse"]


def test_bpsk_is_never_left_to_the_prediction():
    """Two real paths put all their interference on BPSK's axis, and double its errors."""
    paths = dsp.Paths([0.8, 0.6], [0, 1], [0, 0])
    link = Link(
        channel=paths, waveform="otfs", equalizer="mmse", constellation="bpsk", ebn0=10, frames=800
    )
    result = link.run("inline")
    assert result.ber > 1.8 * result.predicted_ber
    assert "BPSK" in link.unpredicted
    assert any("circular" in note for note in link.notes(result))
    assert Link(equalizer="mmse", constellation="32apsk").unpredicted is None
