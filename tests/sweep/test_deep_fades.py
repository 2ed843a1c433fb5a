"""Importance sampling of the fading, the bound, and the work that curves share."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import special

from afdm_blocks import channels, dsp, sweep
from afdm_blocks.channels.importance_sampling import DeepFades
from afdm_blocks.link import Link
from afdm_blocks.sweep import plot
from afdm_blocks.sweep.intervals import weighted_interval
from afdm_blocks.sweep.pools import base as pools
from tests.parts import own
from tests.sweep.support import SMALL, awgn_ber, rayleigh_ber

FLAT = {"channel": "rayleigh", "subcarriers": 16, "equalizer": "mmse", "workers": 1}


@pytest.mark.slow
def test_flat_rayleigh_at_50_db_has_its_closed_form():
    (point,) = sweep.run(**FLAT, ebn0=50, deep_fades=True, bound=True, frames=8000).points
    assert point.ci_low < rayleigh_ber(50) < point.ci_high < 1.6 * point.ci_low
    assert point.predicted_ber == pytest.approx(rayleigh_ber(50), rel=0.2)
    assert (point.weighted, point.bound) == (True, pytest.approx(rayleigh_ber(50), rel=1e-3))


@pytest.mark.parametrize(("branches", "ebn0", "draws"), [(1, 50, 1000), (3, 30, 1000), (3, 5, 130)])
def test_the_weighted_interval_holds(branches, ebn0, draws):
    rng = np.random.default_rng(ebn0)
    scales = DeepFades(channels.model("rayleigh"), 0.5 / 10 ** (ebn0 / 10)).scales
    powers = rng.gamma(branches, 1 / branches, (500, draws)) * rng.choice(scales, (500, draws))
    mixture = np.mean([np.exp(-branches * powers / s) / s**branches for s in scales], axis=0)
    errors = rng.binomial(2048, special.ndtr(-np.sqrt(2 * 10 ** (ebn0 / 10) * powers)))
    weighted, truth = errors * np.exp(-branches * powers) / mixture, rayleigh_ber(ebn0, branches)
    found = [weighted_interval(row, np.full(draws, 2048)) for row in weighted]
    assert 0.93 <= np.mean([low <= truth <= high for _, low, high in found]) < 0.998


@pytest.mark.slow
def test_it_serves_a_users_equalizer_resumes_and_is_the_same_on_workers(tmp_path, monkeypatch):
    monkeypatch.setattr(plot, "pictures", lambda results, formats, *_: [b""] * len(formats))
    given = {**SMALL, "equalizer": ["mmse", own.lmmse], "ebn0": 20, "deep_fades": True}
    sweep.run(**given, frames=128, workers=2, out=tmp_path)
    plain = sweep.run(**given | {"deep_fades": False}, frames=128, workers=1, out=tmp_path).points[
        0
    ]
    ours, theirs = sweep.run(**given, frames=300, workers=1, out=tmp_path).points
    assert ours == sweep.run(**given | {"equalizer": "mmse"}, frames=300, workers=1).points[0]
    assert (ours.ber, ours.fer) == (theirs.ber, theirs.fer)
    assert plain.bit_errors == Link(**plain.settings, frames=128).run("inline").bit_errors
    assert ours.ber < ours.bit_errors / ours.bits / 10


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"channel": "awgn"}, "not sampled on awgn"),
        ({"gains": "fixed"}, "fixed magnitudes"),
        ({"ebn0": 40, "waveform": "ofdm", "equalizer": "one-tap"}, "do not help ofdm with one-tap"),
    ],
)
def test_it_says_where_it_cannot_help(given, words):
    (note,) = sweep.run(**{**FLAT, "ebn0": 0, **given}, deep_fades=True, frames=800).notes
    assert words in note


def test_a_point_on_few_draws_is_hollow_and_its_note_names_the_flag():
    results = sweep.run(**FLAT, ebn0=[0, 20], hold=8, frames=800, bound=True)
    assert [point.few_draws for point in results.points] == [False, True]
    assert "--deep-fades" in results.notes[0]
    ax = results.plot(Figure().add_subplot())
    hollow = [line for line in ax.lines if line.get_markerfacecolor() == "white"]
    assert hollow[0].get_xydata().tolist() == [[20, results.points[1].ber]]
    assert ax.lines[-1].get_ydata() == pytest.approx([rayleigh_ber(0), rayleigh_ber(20)], rel=1e-3)


def test_the_bound_on_other_channels():
    paths, three = (
        dsp.Paths([0.6, 0.8j], [0, 2], [0.1, 0.3]),
        channels.Profile([0, 1, 2], [0] * 3, unit="samples"),
    )
    results = sweep.run(
        **FLAT | {"channel": [paths, three, own.two_rays]}, ebn0=6, frames=2, bound=True
    )
    expected = [pytest.approx(awgn_ber(6)), pytest.approx(rayleigh_ber(6, 3), rel=1e-3), None]
    assert [point.bound for point in results.points] == expected
    assert "the bound is known only" in results.notes[-1]


def test_equalizers_on_the_same_frames_share_their_jobs_and_count_as_alone(monkeypatch):
    jobs, measure = [], pools.measure
    monkeypatch.setattr(pools, "measure", lambda job: (jobs.append(job), measure(job))[1])
    given = {"subcarriers": 32, "hold": 2, "ebn0": 8, "frames": 200, "workers": 1}
    points = sweep.run(
        equalizer=["mmse", "lc-bmmse", "ep", own.lmmse], rounds=[2, 3], **given
    ).points
    assert {len(job.kin) for job in jobs} == {0, 3}
    assert sum(job.frames for job in jobs) == 2 * 200
    for point in points:
        assert point.bit_errors == Link(**point.settings, frames=200).run("inline").bit_errors


def test_the_progress_line_gives_the_time_left(capsys, monkeypatch):
    monkeypatch.setattr("afdm_blocks.display._LOG_PERIOD", 0)
    sweep.run(**FLAT, ebn0=[0, 1], frames=64, progress=True)
    assert " s left" in capsys.readouterr().err.splitlines()[-1]
