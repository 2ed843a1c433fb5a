"""The pilots, the estimators and the error of an estimate, against dense calculations."""

from dataclasses import replace

import numpy as np
import pytest

from afdm_blocks import dsp
from afdm_blocks.dsp.estimators.catalog import ESTIMATORS, estimate
from afdm_blocks.dsp.estimators.error import channel_errors, cramer_rao_bound
from afdm_blocks.dsp.estimators.patterns import laid_out
from afdm_blocks.dsp.solver.diagonals import channel_matrices
from tests import dense

SPREAD = dsp.Spread((0, 2), (-2, 2))
WAVEFORMS = {
    "afdm": dsp.Waveform(128, 7 / 256, 0.01, 2),
    "otfs": dsp.Otfs(128, 2),
    "ofdm": dsp.Waveform(100, 0, 0, 2),
}
TRUE = dsp.Paths([[0.8, -0.3j, 0.5j]], [0, 1, 2], [1.37, -0.52, -1.9])


def pilots_for(name, noise_var=1e-6, spread=SPREAD):
    return replace(laid_out("auto", WAVEFORMS[name], spread)[0], noise_var=noise_var)


def decibels(true, found, n):
    error, power = channel_errors(true, found, n)
    return 10 * np.log10(error.sum() / power.sum())


def test_the_guards_are_those_of_the_papers():
    afdm, otfs, ofdm = (pilots_for(name) for name in WAVEFORMS)
    assert np.flatnonzero(afdm.data)[[0, -1]].tolist() == [21, 107]  # Q = (2 + 1)·7 − 1
    known = ~otfs.data.reshape(8, 16)
    assert np.flatnonzero(known.any(axis=0)).tolist() == [0, 1, 2, 14, 15] and known.sum() == 40
    assert np.flatnonzero(ofdm.symbols).tolist() == [0, 33, 66] and (~ofdm.data).sum() == 39
    for each in (afdm, otfs, ofdm):  # The frame keeps its mean power of 1.
        assert each.energy + each.data.sum() == pytest.approx(len(each.data))


@pytest.mark.parametrize("name", WAVEFORMS)
def test_the_pilots_response_is_the_dense_channel_times_the_pilots(name):
    pilots = pilots_for(name)
    expected = dense.channel(pilots.waveform, [1], [5], [-1.3]) @ pilots.symbols
    np.testing.assert_allclose(pilots.response(5, -1.3), expected, atol=1e-9)
    early = channel_matrices(pilots.waveform, dsp.Paths([[1]], [0.4], [0.2]))[0] @ pilots.symbols
    np.testing.assert_allclose(pilots.response([[0.4]], 0.2)[0, 0], early, atol=1e-9)


def test_the_error_is_the_norm_of_the_difference_of_the_matrices():
    other = dsp.Paths([[0.7, 0.2, 0.4j, 0.1]], [0, 0.6, 2, 3], [1.1, -3, 2.2, 6])
    h, estimated = (channel_matrices(WAVEFORMS["afdm"], each) for each in (TRUE, other))
    expected = [np.linalg.norm(each) ** 2 / 128 for each in (estimated - h, h)]
    np.testing.assert_allclose(np.ravel(channel_errors(TRUE, other, 128)), expected, rtol=1e-6)


def test_the_bound_is_half_a_noise_for_each_real_parameter():
    pilots = pilots_for("afdm", 0.01)
    expected = 9 / 2 * 0.01 / pilots.energy
    assert cramer_rao_bound(pilots, TRUE.of_frames(0)) == pytest.approx(expected, rel=0.03)
    with_data = cramer_rao_bound(pilots, TRUE.of_frames(0), knows_data=True)
    assert with_data == pytest.approx(9 / 2 * 0.01 / 128, rel=0.03)


@pytest.mark.parametrize("name", WAVEFORMS)
def test_omp_reaches_the_bound_where_no_data_disturbs_it(name):
    n = WAVEFORMS[name].n
    pilots = replace(pilots_for(name, 0.01), data=np.arange(n) == n // 2 + 3)
    y = channel_matrices(pilots.waveform, TRUE) @ pilots.symbols
    y = y + 0.1 * dense.normal(np.random.default_rng(1), 400, n)
    found, expected = estimate(ESTIMATORS.source("omp")(threshold=15), y, pilots)
    true = dsp.Paths(TRUE.gains.repeat(400, axis=0), TRUE.delays, TRUE.dopplers)
    error = channel_errors(true, found, n)[0].mean()
    assert error == pytest.approx(cramer_rao_bound(pilots, TRUE.of_frames(0)), rel=0.12)
    assert expected.mean() == pytest.approx(error, rel=0.2)
    assert len(found) == 3


@pytest.mark.parametrize("name", WAVEFORMS)
def test_data_aided_finds_fractional_delays_and_two_paths_at_one_delay(name):
    spread = dsp.Spread((5, 7), (-0.5, 0.5), fractional_delays=True)
    waveform = {
        "afdm": dsp.Waveform(256, 3 / 512, 0, 13),
        "otfs": dsp.Otfs(256, 13, 32),
        "ofdm": dsp.Waveform(256, 0, 0, 13),
    }[name]
    pilots = replace(laid_out("auto", waveform, spread)[0], noise_var=1e-5)
    true = dsp.Paths([[0.8, 0.4j, -0.4]], [5.3, 6.77, 6.77], [0.31, -0.45, 0.4])
    rng = np.random.default_rng(2)
    sent = pilots.symbols + pilots.data * dsp.Qam().points[rng.integers(4, size=256)]
    y = channel_matrices(waveform, true) @ sent + 1e-5**0.5 * dense.normal(rng, 1, 256)
    found = estimate(ESTIMATORS.find("data-aided"), y.astype(np.complex64), pilots).paths
    assert decibels(true, found, 256) < -55


def test_threshold_keeps_the_bins_that_stand_above_the_noise():
    pilots = pilots_for("afdm", 0.01)
    least = (9 * 0.01 / pilots.energy) ** 0.5
    true = dsp.Paths([[1j, 1.05 * least, 0.95 * least], [0, 0, 0]], [2, 0, 1], [-3, 1, 0])
    y = channel_matrices(pilots.waveform, true) @ pilots.symbols
    found = estimate(ESTIMATORS.find("threshold"), y, pilots).paths
    assert found.delays[0].tolist() == [0, 2] and found.dopplers[0].tolist() == [1, -3]
    np.testing.assert_allclose(found.gains, [[1.05 * least, 1j], [0, 0]], atol=1e-6)


def test_omp_keeps_to_whole_dopplers_where_the_channel_does():
    pilots = pilots_for("afdm", 1e-3, replace(SPREAD, fractional_dopplers=False))
    true = dsp.Paths([[0.8, 0.6j]], [0, 2], [2, -1])
    y = channel_matrices(pilots.waveform, true) @ pilots.symbols
    y += 0.03 * dense.normal(np.random.default_rng(3), 1, 128)
    found = estimate(ESTIMATORS.find("omp"), y, pilots).paths
    assert found.dopplers.tolist() == [[2, -1]] and decibels(true, found, 128) < -35


def test_a_users_estimator_may_give_each_frame_its_own_number_of_paths():
    each = [dsp.Paths([1], [2], [0.5]), dsp.Paths([1j, 2], [0, 1], [0, 0])]
    pilots = pilots_for("afdm", 0.41)
    paths, errors = estimate(lambda y, pilots: each, np.zeros((2, 128)), pilots)
    assert paths.gains.tolist() == [[1, 0], [1j, 2]] and paths.delays.tolist() == [[2, 2], [0, 1]]
    np.testing.assert_allclose(errors, [0.01, 0.02], rtol=1e-6)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "gave None, not a dsp.Paths"),
        (dsp.Paths([1], [0], [0]), r"gave gains of shape \(1,\) for 2 frames"),
        ((dsp.Paths([[1], [1]], [0], [0]), -1.0), "errors that are negative"),
    ],
)
def test_a_wrong_answer_names_the_estimator(answer, message):
    with pytest.raises(ValueError, match=f"the estimator <lambda> .*{message}"):
        estimate(lambda y, pilots: answer, np.zeros((2, 128)), pilots_for("afdm"))
