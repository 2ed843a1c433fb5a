"""Several antennas on the banded solver, against dense calculations."""

import numpy as np
import pytest

from afdm_blocks import dsp
from tests import dense

AFDM, ODD = dsp.Waveform(32, 5 / 64, 0.01, 3), dsp.Waveform(21, 0.1234, 0.3, 3)
OFDM, OTFS = dsp.Waveform(32, 0, 0, 3), dsp.Otfs(32, 3)
DELAYS = [1, 3, 1, 2]


def case(waveform, rx, tx, noise_var=0.05, frames=3, per_frame=False):
    """The paths, y as (frames, rx, n), and the dense H of each frame."""
    rng, n = np.random.default_rng(rx + 10 * tx), waveform.n
    gains = dense.normal(rng, frames, rx, tx, 4) / 2
    dopplers = rng.uniform(-2, 2, (frames if per_frame else 1, 4)).repeat(
        1 if per_frame else frames, 0
    )
    h = np.array(
        [
            np.block(
                [[dense.channel(waveform, pair, DELAYS, shifts) for pair in row] for row in each]
            )
            for each, shifts in zip(gains, dopplers, strict=True)
        ]
    )
    sent = dsp.Qam().points[rng.integers(4, size=(frames, tx * n, 1))]
    y = (h @ sent).reshape(frames, rx, n) + noise_var**0.5 * dense.normal(rng, frames, rx, n)
    return dsp.Paths(gains, DELAYS, dopplers if per_frame else dopplers[0]), y, h


def filtered(weights, h, y, noise_var):
    """Unbiased symbols and their variances behind those filters."""
    biases = np.einsum("fij,fji->fi", weights, h)
    variances = [1 / dense.sinr(*each, noise_var) for each in zip(weights, h, strict=True)]
    return (weights @ y.reshape(len(y), -1, 1))[..., 0] / biases, np.array(variances)


def mmse_weights(h, loading):
    return np.linalg.solve(h.conj().mT @ h + loading * np.eye(h.shape[2]), h.conj().mT)


@pytest.mark.parametrize("waveform", [AFDM, ODD, OFDM, OTFS])
@pytest.mark.parametrize(("rx", "tx"), [(2, 1), (2, 2), (1, 2), (3, 2), (8, 4)])
def test_the_mmse_equals_a_dense_solve(waveform, rx, tx):
    paths, y, h = case(waveform, rx, tx)
    expected = mmse_weights(h, 0.05) @ y.reshape(3, -1, 1)
    np.testing.assert_allclose(
        dsp.mmse(y, waveform, paths, 0.05), expected.reshape(3, tx, -1), atol=1e-9
    )
    np.testing.assert_allclose(dsp.effective_channel(waveform, paths), h, atol=1e-9)


@pytest.mark.parametrize("per_frame", [False, True])
@pytest.mark.parametrize("waveform", [AFDM, ODD, OFDM, OTFS])
@pytest.mark.parametrize(("name", "rx", "tx"), [("mmse", 2, 1), ("mmse", 3, 3), ("zf", 3, 2)])
def test_unbiased_symbols_and_variances_equal_the_dense_ones(name, rx, tx, waveform, per_frame):
    paths, y, h = case(waveform, rx, tx, per_frame=per_frame)
    symbols, variances = filtered(mmse_weights(h, 0.05 * (name == "mmse")), h, y, 0.05)
    estimate = dsp.equalize(y, waveform, paths, 0.05, name, exact=True)
    assert estimate.symbols.shape == (3, tx, waveform.n)
    np.testing.assert_allclose(estimate.symbols.reshape(3, -1), symbols, atol=1e-9)
    np.testing.assert_allclose(estimate.variances.reshape(3, -1), variances, rtol=1e-8)


@pytest.mark.parametrize("per_frame", [False, True])
@pytest.mark.parametrize(("rx", "tx"), [(3, 1), (3, 2)])
def test_lc_bmmse_equals_the_dense_filter_of_the_pruned_channel(rx, tx, per_frame):
    paths, y, h = case(AFDM, rx, tx, per_frame=per_frame)
    widths, weights = [1, 2, 0, 1], []
    for row, full in enumerate(h):
        one = paths.of_frames(row)
        kept = np.block(
            [
                [dense.channel(AFDM, g, DELAYS, one.dopplers, widths) for g in each]
                for each in one.gains
            ]
        )
        weights.append(
            mmse_weights(kept[None], 0.05 + np.linalg.norm(full - kept) ** 2 / len(full))[0]
        )
    symbols, variances = filtered(np.array(weights), h, y, 0.05)
    estimate = dsp.equalize(y, AFDM, paths, 0.05, "lc-bmmse", widths=widths, exact=True)
    np.testing.assert_allclose(estimate.symbols.reshape(3, -1), symbols, atol=1e-9)
    np.testing.assert_allclose(estimate.variances.reshape(3, -1), variances, rtol=1e-8)


def test_interpolated_variances_in_single_precision_are_near_the_exact_ones():
    waveform = dsp.Waveform(256, 7 / 512, 0, 3)
    rng = np.random.default_rng(0)
    paths = dsp.Paths(dense.normal(rng, 20, 2, 2, 4) / 2, DELAYS, rng.uniform(-2, 2, (20, 4)))
    y = dense.normal(rng, 20, 2, 256)
    exact, quick = (
        dsp.equalize(v, waveform, paths, 0.05, exact=v is y) for v in (y, y.astype("c8"))
    )
    assert np.sqrt(np.mean((quick.variances / exact.variances - 1) ** 2)) < 0.03
    assert np.mean(np.abs(quick.symbols - exact.symbols) ** 2 / exact.variances) < 1e-3


@pytest.mark.parametrize("per_frame", [False, True])
def test_one_tap_is_the_mmse_on_each_subcarrier_with_ici_as_noise(per_frame):
    paths, y, h = case(OFDM, 3, 2, per_frame=per_frame)
    kept = h * np.tile(np.eye(32), (3, 2))
    scales = (0.05 + (np.abs(h - kept) ** 2).sum(axis=2, keepdims=True)) ** -0.5
    white = kept * scales, y.reshape(3, -1) * scales[..., 0]
    symbols, variances = filtered(mmse_weights(white[0], 1), *white, 1)
    estimate = dsp.equalize(y, OFDM, paths, 0.05, "one-tap")
    np.testing.assert_allclose(estimate.symbols.reshape(3, -1), symbols, atol=1e-8)
    np.testing.assert_allclose(estimate.variances.reshape(3, -1), variances, rtol=1e-8)


def test_ml_finds_the_best_of_all_frames():
    waveform, points = dsp.Waveform(8, 3 / 16, 0, 3), dsp.Constellation([1, -1])
    paths, y, h = case(waveform, 2, 2, noise_var=1.0)
    every = 1 - 2.0 * np.indices([2] * 16).reshape(16, -1)
    best = every.T[np.linalg.norm(y.reshape(3, -1, 1) - h @ every, axis=1).argmin(axis=1)]
    found = dsp.equalize(y, waveform, paths, 1.0, "ml", qam=points).symbols
    np.testing.assert_array_equal(np.sign(found.real).reshape(3, -1), best)


@pytest.mark.parametrize(("rx", "tx"), [(2, 1), (2, 2)])
def test_fcdas_metric_is_the_spread_of_each_streams_errors(rx, tx):
    paths, expected = case(AFDM, rx, tx)[0].of_frames(0), []
    for k in range(1, 33):
        h = case(dsp.Waveform(32, k / 64, 0.01, 3), rx, tx, frames=3)[2][0]
        errors = np.linalg.inv(h.conj().T @ h + 0.05 * np.eye(32 * tx)).diagonal().real
        expected.append(32 * errors.reshape(tx, 32).var(axis=1).mean())
    np.testing.assert_allclose(dsp.fcda_metric(AFDM, paths, 0.05), expected, rtol=1e-6)


def test_hs_jcps_reports_the_ber_of_its_choice_and_no_choice_is_much_better():
    paths = case(AFDM, 2, 1)[0].of_frames(0)
    found, best = (s(AFDM, paths, 0.05, band=10) for s in (dsp.hs_jcps, dsp.exhaustive_search))
    waveform = dsp.Waveform(32, found.c1_index / 64, 0.01, 3)
    silence = np.zeros((1, 2, 32), complex)
    variances = dsp.equalize(
        silence, waveform, paths, 0.05, "lc-bmmse", widths=found.widths, exact=True
    )[1]
    assert found.ber == pytest.approx(dense.qam_ber(4, 1 / variances).mean(), rel=0.01)
    assert found.ber < 1.2 * best.ber


def test_the_wrong_number_of_antennas_and_an_equalizer_for_one_are_refused():
    paths, y, _ = case(AFDM, 3, 2)
    with pytest.raises(
        ValueError, match=r"3 receive antennas, so y must have the shape \(frames, 3, 32\)"
    ):
        dsp.equalize(y[:, :2], AFDM, paths, 0.05)
    with pytest.raises(ValueError, match="the mp equalizer is for one antenna"):
        dsp.equalize(y, AFDM, paths, 0.05, "mp")
    with pytest.raises(ValueError, match="up to 8 receive and 4 transmit antennas"):
        dsp.Paths(np.ones((2, 5, 1)), [0], [0])
