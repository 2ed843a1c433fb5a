import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from afdm_blocks import dsp
from tests import dense
from tests.dsp.cases import cases, send
from tests.known import CHANNELS

PRECISIONS = st.sampled_from([(np.complex128, 1e-9), (np.complex64, 2e-3)])


def assert_filtered(x, y, filters, dtype, tolerance):
    expected = np.einsum("fpq,fq->fp", np.array(filters), y)
    assert x.dtype == dtype
    np.testing.assert_allclose(x, expected, atol=tolerance * max(1, np.abs(expected).max()))


@given(cases(any_waveform=True), PRECISIONS)
def test_mmse_equals_the_dense_mmse_for_every_waveform(case, precision):
    x = dsp.mmse(case.y.astype(precision[0]), *case.given)
    filters = [dense.mmse_filter(full, case.noise_var) for full in case.matrices()]
    assert_filtered(x, case.y, filters, *precision)


@given(cases(), PRECISIONS, st.sampled_from(["time", "daft"]))
def test_lc_bmmse_equals_the_dense_solve_of_the_pruned_channel(case, precision, domain):
    x = dsp.lc_bmmse(case.y.astype(precision[0]), *case.given, case.widths, domain=domain)
    pairs = zip(case.matrices(), case.matrices(case.widths), strict=True)
    filters = [dense.mmse_filter(full, case.noise_var, kept) for full, kept in pairs]
    assert_filtered(x, case.y, filters, *precision)


@given(cases(any_waveform=True, frames=(1,)), st.integers(0, 12))
def test_whole_band_pruning_keeps_the_best_entries_unchanged(case, band):
    widths, n = dsp.WholeBand(band), case.waveform.n
    (full,), (kept,) = case.matrices(), dsp.effective_channel(case.waveform, case.paths, widths)
    present = np.abs(kept) > 1e-9
    assert present.sum(axis=1).max() <= band + 1
    if case.paths.reach < case.waveform.delay_bins or isinstance(case.waveform, dsp.Waveform):
        np.testing.assert_allclose(kept[present], full[present], atol=1e-8)
    filters = [dense.mmse_filter(full, case.noise_var, kept)]
    assert_filtered(dsp.lc_bmmse(case.y, *case.given, widths), case.y, filters, np.complex128, 1e-9)
    if isinstance(case.waveform, dsp.Waveform) and len(set(case.paths.delays)) == len(case.paths):
        power = [np.sum(np.abs(np.roll(full, -m, axis=1).diagonal()) ** 2) for m in range(n)]
        best = max(np.roll(power, -m)[: band + 1].sum() for m in range(n))
        assert np.sum(np.abs(kept) ** 2) == pytest.approx(best, rel=1e-5)


def test_fractional_delays_and_one_row_of_gains_for_all_frames():
    waveform = dsp.Waveform(48, 1 / 96, 0.1, 0)
    paths = dsp.Paths([0.8, 0.5j, 0.3], [0.3, 2, 4.5], [0.2, -1.1, 0.4])
    y = dense.normal(np.random.default_rng(0), 3, 48)
    full, kept = (dsp.effective_channel(waveform, paths, w) for w in (None, [2, 1, 3]))
    assert_filtered(
        dsp.mmse(y, waveform, paths, 0.1), y, [dense.mmse_filter(full, 0.1)] * 3, complex, 1e-9
    )
    x = dsp.lc_bmmse(y, waveform, paths, 0.1, [2, 1, 3])
    assert_filtered(x, y, [dense.mmse_filter(full, 0.1, kept)] * 3, complex, 1e-9)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e4])
@pytest.mark.parametrize("noise_var", [0, 1e-12, 1e-6])
def test_single_precision_survives_any_level_without_noise(noise_var, scale):
    known = CHANNELS["fast"]
    paths = dsp.Paths(known.paths.gains * scale, known.paths.delays, known.paths.dopplers)
    bits, y, paths = send(known.waveform, paths, 0, 20, 0, order=256)
    x = dsp.mmse(y, known.waveform, paths, noise_var * scale**2)
    assert x.dtype == np.complex64
    assert np.mean(dsp.Qam(256).decide(x) != bits) < 1e-3


@pytest.mark.parametrize("equalizer", ["lc-bmmse", "mmse", "ep", "zf", "one-tap"])
@pytest.mark.parametrize("gains", [[0, 0], [1, -1]])
def test_a_dead_or_singular_channel_gives_finite_symbols(gains, equalizer):
    given = (dsp.Waveform(16, 0, 0, 1), dsp.Paths(gains, [0, 1], [0, 0]), 0)
    estimate = dsp.equalize(np.ones((2, 16), np.complex64), *given, equalizer, widths=[1, 1])
    assert np.isfinite(estimate.symbols).all()
    assert np.isfinite(estimate.variances).all()
    assert estimate.variances[:, 0].min() > 100


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"y": np.full((2, 8), np.nan)}, "y must be finite"),
        ({"y": np.ones((2, 9))}, "8 values a frame"),
        ({"y": np.ones((3, 8))}, "3 frames but 2 rows"),
        ({"noise_var": -1}, "noise_var must"),
        ({"noise_var": np.nan}, "noise_var must"),
        ({"widths": [1]}, "give 2 widths"),
        ({"widths": [1, -1]}, "a width must"),
        ({"widths": [1, 0.5]}, "a width must"),
        ({"widths": None}, "needs widths"),
    ],
)
def test_refusals(change, cause):
    good = {
        "y": np.ones((2, 8)),
        "waveform": dsp.Waveform(8, 0, 0, 1),
        "paths": dsp.Paths(np.ones((2, 2)), [0, 1], [0, 0]),
        "noise_var": 0.1,
        "widths": [1, 1],
    }
    with pytest.raises(ValueError, match=cause):
        dsp.lc_bmmse(**good | change)


def test_a_dead_subcarrier_gives_a_small_symbol_with_a_huge_variance():
    given = (dsp.Waveform(16, 0, 0, 1), dsp.Paths([0.7, -0.7], [0, 1], [0, 0]), 0.02)
    symbols, variances, _ = dsp.equalize(np.ones((1, 16), np.complex64), *given)
    assert abs(symbols[0, 0]) < 1e-3
    assert variances[0, 0] > 1e9
