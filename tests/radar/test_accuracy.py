"""The map, the detector and the estimators against direct sums and closed forms."""

import numpy as np
import pytest
from scipy import signal, stats

from afdm_blocks import blocks, dsp, plots, sweep
from afdm_blocks.dsp.sensing import cfar
from afdm_blocks.radar import Radar
from afdm_blocks.testing import run_block
from tests.radar.scenes import (
    CARRIER,
    METRES,
    MPS,
    RATE,
    M,
    bound,
    echo_of,
    frames,
    near,
    noise,
    places,
    sense,
)

GRID = dsp.RadarGrid(RATE, CARRIER, M, 32 * METRES, -36 * MPS)
SHORT = {"interval": 1024, "max_range": 16 * METRES, "max_speed": 500, "workers": 1}


@pytest.mark.parametrize(("max_speed", "error"), [(20_000, 1e-4), (300, 0.25)])
def test_the_map_is_the_cross_ambiguity_function(max_speed, error):
    """It is exact where blocks are of one sample. Longer ones turn the phase a little."""
    grid = dsp.RadarGrid(RATE, CARRIER, 500, 20 * METRES, max_speed)
    fine = signal.resample_poly(noise(1000), 4, 1)
    sent, echo, n = fine[::2], noise(2000, 1), np.arange(1000, 1500)
    power = run_block(blocks.RangeDopplerMap(grid), sent, echo).data[2]
    late = fine[2 * n - (2 * grid.delays[:, None]).astype(int)]
    direct = np.abs(np.exp(-2j * np.pi * np.outer(grid.dopplers, n)) @ (echo[n] * late.conj()).T)
    direct = direct**2 / np.vdot(sent[n], sent[n]).real
    whole = np.s_[:, ::2]
    assert np.abs(power - direct)[whole].mean() < error
    assert np.abs(power - direct).mean() < error + 0.003


def test_the_echo_is_that_of_a_sinc_interpolation():
    sent, targets = frames(5), [(10.5, 7.25, 100), (3.25, -20.1, 100)]
    n = np.arange(2 * M, 2 * M + 200)
    for delay, cycles, snr in targets:
        block = blocks.Echo(GRID, [(delay * METRES, cycles * MPS, snr)])
        echo = np.concatenate([each.data for each in run_block(block, sent).batches["echo"]])
        direct = np.sinc(n[:, None] - delay - np.arange(len(sent))) @ sent
        direct *= np.exp(2j * np.pi * cycles / M * n)
        gain = np.vdot(direct, echo[n]) / np.vdot(direct, direct)
        assert abs(gain) ** 2 * M == pytest.approx(1e10, rel=0.01)
        assert np.mean(np.abs(echo[n] / gain - direct) ** 2) < 2e-4


def test_a_cross_section_follows_the_radar_equation():
    watts = 2 * 100**2 * (299_792_458 / CARRIER) ** 2 * 3 / ((4 * np.pi) ** 3 * 900**4)
    snr = watts / (1.380649e-23 * 290 * 10 * RATE) * M
    echo = blocks.Echo(GRID, [dsp.Target(900, 0, rcs=3)], tx_power=33.0103, noise_figure=10)
    assert echo.snrs == pytest.approx([snr], rel=1e-4)


def test_three_targets_come_out_with_their_snrs():
    sent, targets = frames(3), [(10.3, 7.25, 45), (31.9, -35.6, 35), (0.2, 30.4, 25)]
    sensed = sense(sent, echo_of(sent, *targets))
    assert places(sensed) == pytest.approx(np.tile(np.array(targets)[:, :2], (3, 1)), abs=0.08)
    assert [each["snr_db"] for each in sensed.detections] == pytest.approx(
        [45, 35, 25] * 3, abs=1.2
    )


def test_an_echo_without_noise_has_no_ghosts():
    sent = frames(6)
    sensed = sense(sent, echo_of(sent, (10.5, 7.25, 30), noise_level=0))
    assert places(sensed) == pytest.approx(np.tile([10.5, 7.25], (6, 1)), abs=1e-3)


def test_clutter_and_leakage_are_removed_and_leave_no_ghosts():
    scene = {"targets": [(500, 100, 55), (800, -25, 25)], "clutter": 65, "leakage": 80}
    found = Radar(**scene, intervals=3, remove_static=True).run("inline")
    expected = [(500 / METRES, 100 / MPS), (800 / METRES, -25 / MPS)]
    assert places(found) == pytest.approx(np.tile(expected, (3, 1)), abs=0.1)
    assert Radar(**scene, intervals=1).run("inline").found > 2


def test_division_finds_a_slow_target_and_loses_one_at_a_whole_spacing():
    sent = frames(2, c1=0)
    slow, fast = (10.3, 1.6, 30), (20.6, 18, 30)
    echo = echo_of(sent, slow, fast)
    with pytest.warns(UserWarning, match="past the unambiguous speed of 111.034 m/s"):
        divided = sense(sent, echo, target_estimator="division")
    assert places(divided) == pytest.approx(np.tile(slow[:2], (2, 1)), abs=0.05)
    assert len(near(sense(sent, echo), fast, 0.05)) == 2
    with pytest.raises(Exception, match="division needs frames of 256 samples after a cyclic"):
        sense(noise(M), noise(M), target_estimator="division", max_speed=100)


@pytest.mark.slow
@pytest.mark.parametrize("snr", [18, 34, 50])
def test_both_rmses_are_at_the_bound_on_echoes_made_by_other_means(snr):
    sent, target = frames(300), (10.25, 7.37, snr)
    errors = near(sense(sent, echo_of(sent, target)), target)
    assert len(errors) >= 299
    assert np.sqrt(np.mean(errors**2, axis=0)) / bound(snr) == pytest.approx([1, 1], abs=0.15)


@pytest.mark.slow
def test_an_oversampled_signal_is_at_its_own_bound_and_false_alarm_rate():
    """The echo is cut from a signal at 8 times the rate, so its delay needs no interpolation."""
    fine = signal.resample_poly(frames(100), 16, 1)
    sent, target = fine[::8], (83 / 8, -11.3, 40)
    shift = np.exp(2j * np.pi * target[1] / M * np.arange(len(sent)))
    echo = (1e4 / M) ** 0.5 * np.roll(fine, 83)[::8] * shift + noise(len(sent), 3)
    sensed = sense(sent, echo, pfa=1e-3)
    errors, width = near(sensed, target), sensed.range_resolution_m / METRES
    assert width == pytest.approx(2, rel=0.06)
    assert np.sqrt(np.mean(errors**2, axis=0)) / bound(40) == pytest.approx([width, 1], rel=0.2)
    assert sensed.found - 200 == pytest.approx(1e-3 * sensed.cells, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("pfa", "intervals"), [(1e-3, 200), (1e-5, 3000)])
def test_false_alarms_come_at_the_rate_asked_for(pfa, intervals):
    radar = Radar(targets=[], intervals=intervals, pfa=pfa)
    sensed = radar.run("inline")
    assert sensed.cells == pytest.approx(intervals * 33 * 73)
    assert abs(sensed.found - pfa * sensed.cells) < 3 * (pfa * sensed.cells) ** 0.5


@pytest.mark.slow
def test_the_detectors_cells_pass_at_the_rate_asked_for():
    sent = frames(600)
    maps = run_block(blocks.RangeDopplerMap(GRID), sent, noise(len(sent))).batches["maps"]
    for pfa, error in ((1e-3, 0.07), (1e-5, 0.5)):
        passed = [blocks.CfarDetector(pfa).process(each).columns["detected"] for each in maps]
        assert np.concatenate(passed).mean() == pytest.approx(pfa, rel=error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("swerling", "snr", "pfa", "known"), [(0, 13, 1e-8, 0.6287), (1, 16, 1e-4, 0.7980)]
)
def test_detection_matches_the_closed_forms(swerling, snr, pfa, known):
    def closed_form(threshold, freedom=2):
        """Of a known threshold. Refining delay and Doppler adds two degrees of freedom."""
        gains = stats.expon.ppf((np.arange(400) + 0.5) / 400) if swerling else np.ones(1)
        return stats.ncx2.sf(2 * threshold, freedom, 2 * 10 ** (snr / 10) * gains[:, None]).mean()

    assert closed_form(-np.log(pfa)) == pytest.approx(known, abs=1e-3)
    (point,) = sweep.run(target_snr=snr, swerling=swerling, pfa=pfa, frames=1000, **SHORT).points
    estimates = stats.gamma.ppf((np.arange(50) + 0.5) / 50, 230) / 230
    expected = closed_form(cfar.peak_factor(pfa, 230) * estimates, 4)
    assert point.metrics["pd"].value == pytest.approx(expected, abs=0.04)
    assert closed_form(-np.log(pfa) * 10**0.1) < point.metrics["pd"].value < known


@pytest.mark.slow
def test_a_target_45_db_under_another_is_found_without_ghosts():
    sent, strong, weak = frames(100), (10.5, 7.25, 65), (12.9, 7.25, 20)
    echo = echo_of(sent, strong, weak)
    power = run_block(blocks.RangeDopplerMap(GRID), sent[:M], echo[:M]).data
    assert np.median(power) > 10 ** (weak[2] / 10)
    sensed = sense(sent, echo)
    assert len(near(sensed, strong, 0.01)) == 100 and len(near(sensed, weak, 0.3)) >= 98
    assert sensed.found <= 202


@pytest.mark.slow
def test_the_set_up_of_ni_et_al():
    targets = [(100, 63.9, 40), (200, 197.6, 40), (300, 284.1, 40)]
    frame = {"subcarriers": 4096, "prefix": 256, "interval": 256 * 4352, "intervals": 1}
    radar = Radar(rate=93.1e6, carrier=24e9, max_range=400, max_speed=300, targets=targets, **frame)
    r = radar.run("inline")
    assert (round(r.range_resolution_m, 2), round(r.speed_resolution_mps, 2)) == (1.61, 0.52)
    assert r.gain_db - 10 * np.log10(4352 / 4096) == pytest.approx(60.2, abs=0.01)
    found = sorted((each["range_m"], each["speed_mps"], each["snr_db"]) for each in r.detections)
    assert (
        np.abs(np.subtract([each for each in found if each[2] > 20], targets)) < [0.03, 0.01, 0.7]
    ).all()
    assert r.found <= 5


@pytest.mark.slow
def test_sidelobes_are_at_the_known_levels():
    link = {"waveform": "afdm,ofdm", "qam": 16, "channel": "awgn", "equalizer": "mmse"}
    one = plots.sidelobes(**link, subcarriers=128, frames=1, intervals=400, cyclic=True)
    # The mean is (κ − 1)/N for OFDM, where κ = 1.32 is the kurtosis, and about 1/N for AFDM.
    assert (one["afdm"].delay_cut, one["ofdm"].delay_cut) == pytest.approx((-21.1, -26), abs=0.3)
    afdm = plots.sidelobes(**link, prefix=32)["afdm"]
    assert afdm.integrated == pytest.approx(10 * np.log10(65 * 73 / M), abs=0.4)
    assert -36.6 < afdm.peak < -28
    axes = {each.get_label(): each for each in plots.ambiguity(**link, prefix=32).axes}
    assert f"PSL {afdm.peak:.1f}, ISL {afdm.integrated:.1f}" in axes["delay"].lines[1].get_label()
    for name, step in (("delay", 1), ("doppler", 1 / 18)):
        x, y = axes[name].lines[0].get_data()
        assert np.interp([0, step / 2], x, y) == pytest.approx([0, -3.92], abs=0.1)
