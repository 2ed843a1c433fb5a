import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.special import expit

from afdm_blocks import channels, dsp
from tests import dense
from tests.dsp.cases import cases, send
from tests.known import CHANNELS, NOISE_VAR


def assert_unbiased(estimate, case, filters):
    for f, (weights, full) in enumerate(zip(filters, case.matrices(), strict=True)):
        bias = (weights @ full).diagonal()
        assume(np.abs(bias).min() > 1e-3)
        np.testing.assert_allclose(estimate.symbols[f], weights @ case.y[f] / bias, 1e-5, 1e-6)
        variances = 1 / dense.sinr(weights, full, case.noise_var)
        np.testing.assert_allclose(estimate.variances[f], variances, 1e-5)


@given(cases(any_waveform=True), st.sampled_from(["mmse", "zf"]))
def test_symbols_are_unbiased_and_variances_exact(case, equalizer):
    matrices = case.matrices()
    assume(equalizer == "mmse" or np.linalg.cond(matrices).max() < 100)
    filters = [dense.mmse_filter(h, case.noise_var * (equalizer == "mmse")) for h in matrices]
    assert_unbiased(dsp.equalize(case.y, *case.given, equalizer, exact=True), case, filters)


@given(cases())
def test_lc_bmmse_counts_what_pruning_left_out(case):
    pairs = zip(case.matrices(), case.matrices(case.widths), strict=True)
    filters = [dense.mmse_filter(full, case.noise_var, kept) for full, kept in pairs]
    estimate = dsp.equalize(case.y, *case.given, "lc-bmmse", widths=case.widths, exact=True)
    assert_unbiased(estimate, case, filters)


@given(cases())
def test_one_tap_counts_the_leak_between_subcarriers(case):
    case = case._replace(waveform=dsp.Waveform(case.waveform.n, 0, case.waveform.c2, 0))
    filters = [np.diag(full.diagonal().conj()) for full in case.matrices()]
    assert_unbiased(dsp.equalize(case.y, *case.given, "one-tap"), case, filters)


def test_one_tap_refuses_a_chirp():
    with pytest.raises(ValueError, match="OFDM only"):
        dsp.equalize(np.ones(256), CHANNELS["mild"].waveform, CHANNELS["mild"].paths, 0, "one-tap")


@pytest.mark.parametrize("name", CHANNELS)
@pytest.mark.parametrize("equalizer", ["lc-bmmse", "mmse"])
def test_interpolation_stays_close_to_measuring_every_stream(name, equalizer):
    known = CHANNELS[name]
    _, y, paths = send(known.waveform, known.paths, NOISE_VAR, 256, 0)
    given = (y, known.waveform, paths, NOISE_VAR, equalizer)
    fast, exact = (dsp.equalize(*given, widths=known.widths, exact=e) for e in (False, True))
    assert fast.measured.shape[1] <= 28
    assert np.std(np.log(fast.variances / exact.variances)) < 0.07
    assert np.mean(np.abs(fast.symbols - exact.symbols) ** 2) < 2e-3 * exact.variances.mean()
    ber = dsp.Qam().ber
    assert ber(1 / fast.measured).mean() == pytest.approx(ber(1 / exact.variances).mean(), 0.03)


def errors_and_implied(llrs, bits):
    return np.sum((llrs < 0) != bits), expit(-np.abs(llrs)).sum(dtype=float)


def count(equalizers, order, ebn0, draws, frames, waveform="afdm", channel="ntn-3tap"):
    """Errors, and the errors that the LLRs imply, of each equalizer on the same draws."""
    qam, model, rng = dsp.Qam(order), channels.model(channel), np.random.default_rng(5)
    noise_var, totals = qam.noise_var(ebn0), np.zeros((len(equalizers), 2))
    for draw in range(draws):
        paths = model.draw(rng)
        tuner = dsp.Tuner(equalizer="mmse", waveform=waveform)
        sent = tuner.tune(paths, noise_var, 256, model.reach).waveform
        bits, y, paths = send(sent, paths, noise_var, frames, draw, order)
        for total, name in zip(totals, equalizers, strict=True):
            given = (y, sent, paths, noise_var, name)
            symbols, variances, _ = dsp.equalize(*given, widths=dsp.WholeBand(16), qam=order)
            total += errors_and_implied(qam.llrs(symbols, variances), bits)
    return totals


@pytest.mark.parametrize(
    ("waveform", "order", "ebn0", "equalizers"),
    [
        ("afdm", 4, 6, ["mmse", "zf", "ep"]),
        ("afdm", 64, 14, ["mmse", "zf", "ep"]),
        ("ocdm", 16, 10, ["lc-bmmse", "mmse", "ep"]),
        ("otfs", 16, 10, ["lc-bmmse", "mmse", "ep"]),
        ("ofdm", 16, 10, ["lc-bmmse", "mmse", "ep", "one-tap"]),
    ],
)
def test_llrs_imply_the_measured_error_rate(waveform, order, ebn0, equalizers):
    errors, implied = count(equalizers, order, ebn0, 12, 16, waveform).T
    assert errors.min() > 1000
    np.testing.assert_allclose(implied, errors, rtol=0.08)


@pytest.mark.parametrize("order", [4, 16, 64, 256])
@pytest.mark.parametrize("ebn0", [0, 10, 20, 30, 40])
def test_ep_does_no_worse_than_mmse(order, ebn0):
    mmse, ep = count(["mmse", "ep"], order, ebn0, 12, 16)[:, 0]
    assert ep <= mmse


def test_ep_comes_close_to_the_matched_filter_bound():
    known, noise_var = CHANNELS["fast"], dsp.Qam().noise_var(6)
    waveform = dsp.Tuner(equalizer="ep").tune(known.paths, noise_var, 256, 6).waveform
    bits, y, paths = send(waveform, known.paths, noise_var, 400, 0)
    mmse, ep = (
        np.mean(dsp.Qam().decide(dsp.equalize(y, waveform, paths, noise_var, name).symbols) != bits)
        for name in ("mmse", "ep")
    )
    bound = dsp.matched_filter_bound(waveform, known.paths, noise_var)
    assert bound == pytest.approx(
        dense.qam_ber(4, np.sum(abs(known.paths.gains) ** 2) / noise_var), 1e-3
    )
    assert bound < ep < min(2 * bound, mmse / 3)


def test_ep_stays_calibrated_where_errors_are_rare():
    known, qam = CHANNELS["fast"], dsp.Qam()
    noise_var = qam.noise_var(9)
    waveform = dsp.Tuner(equalizer="ep").tune(known.paths, noise_var, 256, 6).waveform
    bits, y, paths = send(waveform, known.paths, noise_var, 6000, 0)
    llrs = qam.llrs(*dsp.equalize(y, waveform, paths, noise_var, "ep")[:2])
    errors, implied = errors_and_implied(llrs, bits)
    assert errors < 1e-4 * bits.size
    assert errors == pytest.approx(implied, 0.25)


def test_one_round_of_ep_is_mmse():
    known = CHANNELS["mild"]
    _, y, paths = send(known.waveform, known.paths, NOISE_VAR, 3, 0)
    ep, mmse = (
        dsp.equalize(y, known.waveform, paths, NOISE_VAR, e, rounds=1) for e in ("ep", "mmse")
    )
    assert (ep.symbols == mmse.symbols).all()


@pytest.mark.parametrize(("order", "ebn0"), [(4, 15), (16, 20), (256, 5)])
def test_a_dead_subcarrier_does_not_spoil_the_others_in_ep(order, ebn0):
    qam, ofdm = dsp.Qam(order), dsp.Waveform(256, 0, 0, 11)
    noise_var, half_sample = qam.noise_var(ebn0), dsp.Paths([1], [5.5], [0])
    bits, y, paths = send(ofdm, half_sample, noise_var, 96, 0, order)
    mmse, ep = (
        np.sum(qam.decide(dsp.equalize(y, ofdm, paths, noise_var, name, qam=order).symbols) != bits)
        for name in ("mmse", "ep")
    )
    assert ep < 1.1 * mmse


def test_leading_axes_are_flattened_as_released():
    given = (dsp.Waveform(8, 0, 0, 0), dsp.Paths([1], [0], [0]), 0.1)
    assert dsp.equalize(np.ones((5, 2, 8)), *given).symbols.shape == (10, 8)
