"""`ml`, `mp` and `mrc`, each against a plain dense version."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import softmax

from afdm_blocks import blocks, dsp
from afdm_blocks.dsp.equalizers.ml import Ml
from afdm_blocks.dsp.equalizers.mp import Mp
from afdm_blocks.dsp.equalizers.mrc import Mrc
from afdm_blocks.dsp.mapping.catalog import CONSTELLATIONS
from afdm_blocks.link import Link
from tests import dense

DELAYS, DOPPLERS = [0, 1, 5, 5], [0.3, -1, 1.6, -0.2]
LOPSIDED = dsp.Constellation([0, 1, 2j, -1 + 0.5j])


@dataclass(frozen=True)
class SingleCarrier(dsp.AnyWaveform):
    n: int
    prefix: int

    def to_samples(self, symbols):
        return symbols

    def to_symbols(self, samples):
        return samples


WAVEFORMS = {
    "afdm": dsp.Waveform(20, 5 / 40, 0.123, 5),
    "off-grid": dsp.Waveform(37, 0.0713, 0.3, 5),
    "ofdm": dsp.Waveform(20, 0, 0, 5),
    "otfs": dsp.Otfs(20, 5, 4),
    "own": SingleCarrier(20, 5),
}


def sent(waveform, constellation, noise_var, frames):
    """What `dsp.equalize` is given, and each frame's matrix."""
    rng, n = np.random.default_rng(3), waveform.n
    gains = 1.5 * dense.normal(rng, frames, 4)
    if isinstance(waveform, SingleCarrier):
        each = [dense.path_matrix(waveform, *path) for path in zip(DELAYS, DOPPLERS, strict=True)]
        h = np.tensordot(gains, each, 1)
    else:
        h = np.array([dense.channel(waveform, row, DELAYS, DOPPLERS) for row in gains])
    x = rng.choice(constellation.points, (frames, n, 1))
    y = (h @ x)[..., 0] + np.sqrt(noise_var) * dense.normal(rng, frames, n)
    return (y, waveform, dsp.Paths(gains, DELAYS, DOPPLERS), noise_var), h


def strongest(h, noise_var, detector):
    """H without its weakest cyclic diagonals, and the noise with their power."""
    n, lost = len(h), 0
    offsets = (np.arange(n)[:, None] - np.arange(n)) % n
    powers, kept = np.bincount(offsets.ravel(), np.abs(h.ravel()) ** 2) / n, h.copy()
    for gone, offset in enumerate(np.argsort(powers)[:-1]):
        too_many = n - gone > (detector.diagonals or n)
        if too_many or lost + powers[offset] <= detector.neglect * noise_var:
            kept[offsets == offset], lost = 0, lost + powers[offset]
    return kept, noise_var + lost


def plain_mp(y, h, noise_var, points, iterations, damping):
    """With a probability for each point on each entry. It gives each symbol's log-likelihoods."""
    chances, best = np.full((*h.shape, len(points)), 1 / len(points)), -1
    for _ in range(iterations):
        means = h * (chances @ points)
        spreads = np.abs(h) ** 2 * (chances @ np.abs(points) ** 2) - np.abs(means) ** 2
        rest = y[:, None] - (means.sum(axis=1, keepdims=True) - means)
        variances = spreads.sum(axis=1, keepdims=True) - spreads + noise_var
        logs = -(np.abs(rest[..., None] - h[..., None] * points) ** 2) / variances[..., None]
        total = logs.sum(axis=0)
        chances += damping * (softmax(total - logs, axis=-1) - chances)
        settled = np.mean(softmax(total, axis=-1).max(axis=-1) > 0.99)
        if settled >= best:
            best, answer = settled, total
        if settled == 1 or (best > 0.95 and settled < best - 0.2):
            break
    return answer


def plain_mrc(y, h, noise_var, iterations, tolerance):
    x = np.zeros(len(y), complex)
    for _ in range(iterations):
        before = x.copy()
        for k, column in enumerate(h.T):
            copies = y - h @ x + column * x[k]
            x[k] = np.vdot(column, copies) / (np.vdot(column, column) + noise_var)
        if np.linalg.norm(x - before) < tolerance:
            break
    return x


@pytest.mark.parametrize("esn0", [-25, 0, 12])
@pytest.mark.parametrize(
    ("constellation", "waveform"),
    [
        (CONSTELLATIONS.find("bpsk"), dsp.Waveform(12, 3 / 24, 0.123, 5)),
        (dsp.Qam(4), dsp.Otfs(8, 5)),
        (LOPSIDED, dsp.Waveform(8, 0, 0, 5)),
    ],
)
def test_ml_finds_what_trying_every_frame_does(constellation, waveform, esn0):
    given, matrices = sent(waveform, constellation, 10 ** (1 - esn0 / 10), 12)
    every = np.array(list(itertools.product(constellation.points, repeat=waveform.n)))
    symbols = dsp.equalize(*given, "ml", qam=constellation).symbols
    for y, h, found in zip(given[0], matrices, symbols, strict=True):
        best = every[np.linalg.norm(y - every @ h.T, axis=1).argmin()]
        np.testing.assert_array_equal(constellation.decide(found), constellation.decide(best))
        seen = best + h.conj().T @ (y - h @ best) / np.linalg.norm(h, axis=0) ** 2
        np.testing.assert_allclose(found, seen, 1e-6)


@pytest.mark.parametrize("waveform", WAVEFORMS.values(), ids=WAVEFORMS)
@pytest.mark.parametrize(
    ("constellation", "detector"),
    [
        (dsp.Qam(4), Mp(iterations=12)),
        (LOPSIDED, Mp(iterations=6, damping=0.9, neglect=0)),
        (CONSTELLATIONS.find("16apsk"), Mp(iterations=5, diagonals=6)),
    ],
)
def test_mp_matches_passing_whole_distributions(waveform, constellation, detector):
    given, matrices = sent(waveform, constellation, 0.6, 4)
    symbols, points = (
        dsp.equalize(*given, detector, qam=constellation).symbols,
        constellation.points,
    )
    for y, h, found in zip(given[0], matrices, symbols, strict=True):
        kept = strongest(h, given[3], detector)
        logs = plain_mp(y, *kept, points, detector.iterations, detector.damping)
        np.testing.assert_array_equal(
            constellation.decide(found), constellation.decide(points[logs.argmax(axis=1)])
        )
        # A likelihood is a paraboloid over the points, and the symbol is its centre.
        terms = [2 * points.real, 2 * points.imag, -(np.abs(points) ** 2), np.ones(len(points))]
        real, imag, precision, _ = np.linalg.lstsq(np.transpose(terms), logs.T)[0]
        if constellation == dsp.Qam(4):  # Its points are equally strong: only the angle shows.
            np.testing.assert_allclose(np.angle(found / (real + 1j * imag)), 0, atol=1e-3)
        else:
            np.testing.assert_allclose(found, (real + 1j * imag) / precision, 0, 1e-3)


@pytest.mark.parametrize("waveform", WAVEFORMS.values(), ids=WAVEFORMS)
@pytest.mark.parametrize("detector", [Mrc(), Mrc(iterations=2, diagonals=5), Mrc(neglect=2)])
def test_mrc_matches_combining_dense_columns(waveform, detector):
    given, matrices = sent(waveform, dsp.Qam(16), 0.3, 4)
    symbols = dsp.equalize(*given, detector).symbols
    biases = 1 / (1 + dsp.equalize(*given, "mmse").variances)
    for y, h, found in zip(given[0], matrices, symbols * biases, strict=True):
        kept = strongest(h, given[3], detector)
        expected = plain_mrc(y, *kept, detector.iterations, detector.tolerance)
        np.testing.assert_allclose(found, expected, 0, 1e-4)


@pytest.mark.parametrize("waveform", [dsp.Waveform(32, 5 / 64, 0.1, 16), dsp.Otfs(32, 16)])
def test_mrc_converges_to_the_unbiased_mmse_on_fractional_delays(waveform):
    rng = np.random.default_rng(0)
    paths = dsp.Paths(dense.normal(rng, 3, 3), [0.4, 2, 7.5], [0.2, -1.3, 2])
    given = (dense.normal(rng, 3, 32), waveform, paths, 0.2)
    mrc = dsp.equalize(*given, Mrc(iterations=500, tolerance=0, neglect=0)).symbols
    np.testing.assert_allclose(mrc, dsp.equalize(*given, "mmse", exact=True).symbols, 0, 2e-3)


@pytest.mark.parametrize("name", ["ml", "mp", "mrc"])
def test_a_frame_does_not_depend_on_its_batch(name):
    (y, waveform, paths, noise_var), _ = sent(dsp.Waveform(16, 0.1, 0.2, 5), dsp.Qam(), 1, 21)
    together = dsp.equalize(y, waveform, paths, noise_var, name).symbols
    for f in (0, 7, 20):
        one = dsp.Paths(paths.gains[f], DELAYS, DOPPLERS)
        alone = dsp.equalize(y[f], waveform, one, noise_var, name, first=f).symbols
        np.testing.assert_array_equal(alone[0], together[f])


@pytest.mark.parametrize("name", ["ml", "mp", "mrc"])
def test_white_noise_gives_the_true_evm_and_no_prediction(name):
    small = {"channel": "awgn", "subcarriers": 8, "qam": 16, "ebn0": 6, "frames": 200}
    ours, mmse = (Link(equalizer=each, **small).run("inline") for each in (name, "mmse"))
    assert ours.bit_errors == mmse.bit_errors > 50
    assert ours.evm == pytest.approx(mmse.evm, 1e-4)
    assert ours.predicted_ber is None


@pytest.mark.parametrize("name", ["ml", "mp", "mrc"])
@pytest.mark.parametrize("scale", [0, 1e-12, 1e5])
@pytest.mark.parametrize("noise_var", [0, 1e12])
def test_any_level_gives_finite_symbols(name, scale, noise_var):
    given = (dsp.Waveform(16, 0, 0, 1), dsp.Paths([scale, -scale], [0, 1], [0, 0]), noise_var)
    y = dense.normal(np.random.default_rng(0), 2, 16) * (scale + noise_var**0.5)
    assert np.isfinite(dsp.equalize(y.astype("c8"), *given, name).symbols).all()


@pytest.mark.parametrize("name", ["mp", "mrc"])
def test_estimated_channels_cost_few_errors(name):
    link = Link(equalizer=name, csi="estimated", ebn0=20, frames=32)
    assert link.run("inline").ber < 2e-3


@pytest.mark.parametrize(
    "make",
    [
        lambda: Link(equalizer="ml"),
        lambda: Link(equalizer="ml", subcarriers=17),
        lambda: Link(equalizer="ml", csi="estimated"),
        lambda: blocks.ChannelEstimator("ml"),
        lambda: dsp.equalize(np.ones(32), dsp.Otfs(32, 0), dsp.Paths([1], [0], [0]), 1, Ml()),
    ],
)
def test_ml_refuses_large_frames_before_any_work(make):
    with pytest.raises(ValueError, match="at most 32 bits a frame"):
        make()


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("mp", "damping", 0),
        ("mp", "iterations", 2.5),
        ("mp", "neglect", -1),
        ("mrc", "diagonals", 0),
        ("mrc", "tolerance", "tight"),
    ],
)
def test_bad_options_are_refused(name, option, value):
    with pytest.raises(ValueError, match=f"{option} must be"):
        Link(equalizer=name, **{f"equalizer__{option}": value})
