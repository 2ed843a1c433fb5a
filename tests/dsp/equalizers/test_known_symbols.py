"""Pilots and guards are known symbols: every equalizer solves for the data alone."""

from dataclasses import replace

import numpy as np
import pytest

from afdm_blocks import dsp
from afdm_blocks.dsp.equalizers.base import Prior
from afdm_blocks.dsp.equalizers.call import run_equalizer
from afdm_blocks.dsp.equalizers.catalog import EQUALIZERS
from afdm_blocks.dsp.equalizers.turbo import equalize_with_prior
from tests import dense

AFDM, OFDM, OTFS = dsp.Waveform(64, 5 / 128, 0.01, 2), dsp.Waveform(45, 0, 0, 2), dsp.Otfs(64, 2)


def case(waveform, noise_var, frames=19):
    """Frames with 11 known symbols: the state, y, the data's columns of H, and the data."""
    rng, n = np.random.default_rng(5), waveform.n
    data = np.roll(np.arange(n) >= 11, -5)
    gains, dopplers = dense.normal(rng, frames, 3) / 3**0.5, rng.uniform(-1, 1, (frames, 3))
    h = np.array(
        [
            dense.channel(waveform, *row)
            for row in zip(gains, [[0, 1, 2]] * frames, dopplers, strict=True)
        ]
    )
    sent = dsp.Qam().points[rng.integers(4, size=(frames, data.sum()))]
    y = (h[:, :, data] @ sent[..., None])[..., 0] + noise_var**0.5 * dense.normal(rng, frames, n)
    paths = dsp.Paths(gains, [0, 1, 2], dopplers)
    state = dsp.ChannelState(
        waveform=waveform, paths=paths, noise_var=noise_var, constellation=dsp.Qam(), data=data
    )
    return state, y.astype(np.complex64), h[:, :, data], sent


def unbiased(h, y, noise_var, loading):
    inverse = np.linalg.inv(h.conj().mT @ h + loading * np.eye(h.shape[2]))
    diagonal = np.einsum("fii->fi", inverse).real
    biases = 1 - loading * diagonal
    return (inverse @ h.conj().mT @ y[..., None])[..., 0] / biases, noise_var * diagonal / biases


@pytest.mark.parametrize("waveform", [AFDM, OFDM, OTFS])
@pytest.mark.parametrize(("name", "noise_var"), [("mmse", 0.03), ("mmse", 1e-6), ("zf", 0.03)])
def test_the_banded_solver_equals_the_dense_solve_for_the_data(waveform, name, noise_var):
    state, y, h, _ = case(waveform, noise_var)
    symbols, variances = unbiased(h, y, noise_var, noise_var * (name == "mmse"))
    estimate = run_equalizer(EQUALIZERS.find(name), y, state)
    np.testing.assert_allclose(estimate.symbols, symbols, atol=2e-3, rtol=1e-3)
    np.testing.assert_allclose(estimate.variances, variances, rtol=2e-3)


def test_lc_bmmse_with_the_whole_matrix_in_its_band_is_the_same():
    state, y, h, _ = case(AFDM, 0.03)
    estimate = run_equalizer(
        EQUALIZERS.find("lc-bmmse"), y, replace(state, widths=dsp.WholeBand(63))
    )
    symbols, variances = unbiased(h, y, 0.03, 0.03)
    np.testing.assert_allclose(estimate.symbols, symbols, atol=1e-3)
    np.testing.assert_allclose(estimate.variances, variances, rtol=2e-3)


def test_a_prior_is_on_the_data_alone():
    state, y, h, sent = case(AFDM, 0.03)
    prior = Prior((0.8 * sent).astype(np.complex64), np.full(len(y), 0.25))
    found = equalize_with_prior(None, y, state, np.arange(len(y)), prior)
    steps, variances = unbiased(h, y - (h @ prior.means[..., None])[..., 0], 0.03, 0.03 / 0.25)
    np.testing.assert_allclose(found[0], prior.means + steps, atol=1e-3)
    np.testing.assert_allclose(found[1], variances, rtol=2e-3)


def test_a_users_dense_mmse_needs_no_change_though_it_divides_by_zero_at_the_guard():
    def lmmse(y, state):
        h = state.matrices()
        weights = np.linalg.solve(
            h.conj().mT @ h + state.noise_var * np.eye(y.shape[1]), h.conj().mT
        )
        with np.errstate(invalid="ignore"):
            return (weights @ y[..., None])[..., 0] / np.einsum("fij,fji->fi", weights, h)

    state, y, h, _ = case(AFDM, 0.03)
    estimate = run_equalizer(EQUALIZERS.find(lmmse), y, state)
    np.testing.assert_allclose(estimate.symbols, unbiased(h, y, 0.03, 0.03)[0], atol=1e-4)


def test_mrc_converges_to_the_mmse_of_the_data():
    state, y, h, _ = case(AFDM, 0.1, frames=3)
    mrc = EQUALIZERS.source("mrc")(iterations=2000, tolerance=1e-5, neglect=0)
    found = run_equalizer(mrc, y, state).symbols
    np.testing.assert_allclose(found, unbiased(h, y, 0.1, 0.1)[0], atol=5e-3)


def test_ml_searches_the_data_alone():
    state, y, h, _ = case(dsp.Waveform(16, 3 / 32, 0, 2), 0.5)
    every = dsp.Qam().points[np.indices([4] * 5).reshape(5, -1)]
    best = every.T[np.linalg.norm(y[..., None] - h @ every, axis=1).argmin(axis=1)]
    found = run_equalizer(EQUALIZERS.find("ml"), y, state).symbols
    np.testing.assert_array_equal(dsp.Qam().decide(found), dsp.Qam().decide(best))
