"""The real link, against closed forms and against the same link streaming."""

import pytest

from afdm_blocks import dsp, sweep
from afdm_blocks.link import Link
from tests.sweep.support import CHANNEL, SMALL, awgn_ber, rayleigh_ber, share_holding

FLAT = {"channel": "rayleigh", "subcarriers": 16, "hold": 2, "equalizer": "mmse", "c1_index": 1}


def test_awgn():
    results = sweep.run(channel="awgn", ebn0="-4:4:8", qam="4,16", equalizer="mmse", workers=1)
    for point in results.points:
        qam = dsp.Qam(point.settings["qam"])
        assert point.ber == pytest.approx(qam.ber(1 / qam.noise_var(point.ebn0)), rel=0.1)
        assert (point.stop, point.draws) == ("precision", 0)
    assert results.select(qam=4, ebn0=0)[0].ber == pytest.approx(awgn_ber(0), rel=0.01)


@pytest.mark.slow
def test_awgn_intervals_over_many_seeds():
    small = {"channel": "awgn", "equalizer": "mmse", "subcarriers": 16, "max_frames": 100}
    points = sweep.run(seed=range(100), ebn0=4, workers=1, **small).points
    assert 0.9 <= share_holding(points, awgn_ber(4)) < 1


def test_flat_rayleigh_and_its_intervals_over_many_seeds():
    points = sweep.run(seed=range(40), ebn0=8, max_frames=48, workers=1, **FLAT).points
    assert share_holding(points, rayleigh_ber(8)) >= 0.9
    for name in ("ber", "predicted_ber"):
        mean = sum(getattr(point, name) for point in points) / len(points)
        assert mean == pytest.approx(rayleigh_ber(8), rel=0.2)


def test_the_semi_analytic_mode_reaches_rates_too_low_to_count():
    common = {"channel": "awgn", "ebn0": [16, 40], "max_frames": 64, "workers": 1}
    for point in sweep.run(**common).points:
        assert (point.bit_errors, point.ber, point.stop) == (0, None, "cap")
        assert point.ci_high == pytest.approx(3.69 / point.bits, rel=0.01)
    low, lower = sweep.run(semi_analytic=True, **common).points
    assert low.ci_low < awgn_ber(16) < low.ci_high < 1.01 * low.ci_low < 1e-18
    assert (lower.ber, lower.ci_high) == (None, 1e-100)


@pytest.mark.filterwarnings("ignore:the channel needs a prefix")
@pytest.mark.parametrize(
    ("frames", "settings"),
    [
        (27, {"subcarriers": 32, "band": 8, "hold": 3}),
        (200, {**SMALL, "equalizer": "ep", "c1_index": None, "hold": 3, "qam": 16}),
        (200, {**SMALL, "prefix": 1, "c1_index": None}),
        (200, {**SMALL, "phase_noise": 200, "clock_offset": 50, "clip": 4}),
        (4200, {"channel": "file", "band": 8}),
    ],
)
def test_a_sweep_counts_what_the_link_counts(frames, settings, tmp_path):
    if settings.get("channel") == "file":
        settings = {**settings, "channel": tmp_path / "paths.csv"}
        settings["channel"].write_text(CHANNEL)
    (point,) = sweep.run(ebn0=8, max_frames=frames, precision=0, workers=1, **settings).points
    streamed = Link(**point.settings, frames=point.frames).run("inline")
    assert (point.frames, point.bits) == (frames, streamed.bits)
    assert point.bit_errors == streamed.bit_errors > 0
    assert point.predicted_ber == pytest.approx(streamed.predicted_ber, rel=1e-4)


def test_every_curve_gets_the_same_draws():
    common = {**FLAT, "c1_index": None, "speed": 0, "ebn0": 10, "max_frames": 64, "workers": 1}
    afdm, ofdm = sweep.run(waveform="afdm,ofdm", **common).points
    assert afdm.predicted_ber == pytest.approx(ofdm.predicted_ber, rel=1e-4)
