"""The SNR gap between two curves, against closed forms."""

import copy
import pickle
import shutil
import warnings
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special

from afdm_blocks import sweep
from afdm_blocks.sweep import plot
from afdm_blocks.sweep.intervals import Sampling
from afdm_blocks.sweep.metrics import Units, metric
from afdm_blocks.sweep.point import keep_units, units_of
from tests.sweep.support import CHANNEL, awgn_ber, rayleigh_ber

LINK = {"qam": [4, 16], "subcarriers": 16, "waveform": "ofdm", "equalizer": "zf", "workers": 1}
FLAT = {**LINK, "channel": "rayleigh", "speed": 0, "hold": 2}
QAMS = {"qam": 16}, {"qam": 4}
RELEASES = Path(__file__).parents[1] / "release"


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr(plot, "pictures", lambda results, formats, *_: [b""] * len(formats))


def crossing(curve, rate):
    return optimize.brentq(lambda ebn0: curve(ebn0) - rate, -10, 60)


def true_gap(qpsk, rate):
    """Gray-coded 16-QAM has (3 Q(d) + 2 Q(3d) − Q(5d)) / 4, with d² = 0.8 Eb/N0."""

    def qam16(ebn0):
        terms = ((3, 1), (2, 9), (-1, 25))
        return sum(w * qpsk(ebn0 + 10 * np.log10(0.4 * k)) for w, k in terms) / 4

    return crossing(qam16, rate) - crossing(qpsk, rate)


def width(gap):
    return gap.high - gap.low


def separately(results, *curves, **rate):
    """From the points' own intervals alone: a copy of a point has no counts."""
    with pytest.warns(UserWarning, match="two separate curves"):
        return replace(results, points=list(map(replace, results.points))).gap(*curves, **rate)


def made(**curves):
    """Results with a curve for each waveform, from Eb/N0 and the BER with its interval."""
    points = [
        sweep.Point({"ebn0": x, "waveform": name, "channel": ""}, (), 1, 1, 1, 1, *ber, None, "cap")
        for name, curve in curves.items()
        for x, ber in curve.items()
    ]
    settings = {"ebn0": sorted({p.ebn0 for p in points}), "waveform": list(curves)}
    return sweep.Results(points, settings, {}, 1, 0, False, [], 0, "")


def exact(curve, places):
    return {x: (curve(x), curve(x), curve(x)) for x in places}


WAVEFORMS = {"waveform": "ofdm"}, {"waveform": "afdm"}


def cut_up(results, count):
    """One long run as so many independent short ones, each with its own realizations and noise."""
    for run in range(count):
        points = []
        for point in results.points:
            whole = units_of(point)
            part = slice(run * (size := len(whole.frames) // count), (run + 1) * size)
            counts = {name: each[part] for name, each in whole.counts.items()}
            units = whole._replace(counts=counts, frames=whole.frames[part])
            figures = {}
            for name in ("ber", "fer"):
                names = (name, *metric(name).ends)
                figures |= zip(names, metric(name).estimate(units), strict=True)
            points.append(replace(point, **figures))
            keep_units(points[-1], units)
        yield replace(results, points=points)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("settings", "frames", "qpsk", "rate"),
    [
        ({**LINK, "channel": "awgn", "ebn0": "3:2:9"}, 2048, awgn_ber, 1e-2),
        ({**FLAT, "ebn0": "4:4:16", "hold": 4}, 512, rayleigh_ber, 4e-2),
    ],
    ids=["awgn", "rayleigh"],
)
def test_coverage_on_the_link(settings, frames, qpsk, rate):
    runs = list(cut_up(sweep.run(**settings, frames=300 * frames), 300))
    gaps, truth = [each.gap(*QAMS, ber=rate) for each in runs], true_gap(qpsk, rate)
    held = np.mean([gap.low <= truth <= gap.high for gap in gaps])
    paired = np.median([width(gap) for gap in gaps])
    apart = np.median([width(separately(each, *QAMS, ber=rate)) for each in runs])
    values = [gap.value for gap in gaps]
    print(f"{truth=:.3f} {np.mean(values)=:.3f} {held=:.3f} {paired=:.2f} {apart=:.2f}")
    assert held >= 0.93
    assert abs(np.mean(values) - truth) < np.std(values) / 3
    assert paired < 2.5 * 3.92 * np.std(values)
    # Two independent intervals of one width would give 1/√2 of their sum.
    assert paired < apart * (0.5 if qpsk is rayleigh_ber else 1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("branches", [(1, 1), (1, 3), (2, 3)])
def test_coverage_where_diversity_and_lengths_differ(branches):
    """A model of the link. Each point has a quarter more realizations than the one before."""
    rng, held, places = np.random.default_rng(0), [], range(0, 25, 3)
    first, second = (crossing(lambda x, n=n: rayleigh_ber(x, n), 1e-2) for n in branches)
    for _ in range(300):
        powers, counts = rng.exponential(size=(3, 2000)), {}
        for name, n, gain in zip(("ofdm", "afdm"), branches, (0, 2), strict=True):
            for x in places:
                snr = 10 ** ((x + gain) / 10) * powers[:n, : int(300 * 1.25 ** (x / 3))].mean(0)
                errors = {"errors": rng.binomial(512, special.ndtr(-np.sqrt(2 * snr)))}
                counts[name, x] = Units(errors, np.ones(len(snr), int), 512, Sampling.DRAWS, False)
        results = made(
            **{
                name: {x: metric("ber").estimate(counts[name, x]) for x in places}
                for name in ("ofdm", "afdm")
            }
        )
        for point, units in zip(results.points, counts.values(), strict=True):
            keep_units(point, units)
        gap = results.gap(*WAVEFORMS, ber=1e-2)
        held.append(gap.low <= first - second + 2 <= gap.high)
    print(f"{np.mean(held)=:.3f}")
    assert np.mean(held) >= 0.93


@pytest.mark.filterwarnings("ignore:the gap has the wider")
@pytest.mark.parametrize(
    ("curve", "step", "error"),
    [
        (awgn_ber, 4, 0.005),  # A straight line between the points errs by up to 0.43 dB.
        (lambda x: rayleigh_ber(x, 3), 4, 0.01),
        (lambda x: rayleigh_ber(x, 3) + 5e-5, 4, 0.05),
        (lambda x: special.ndtr(5 - x), 1, 0.005),
    ],
)
def test_the_interpolation_follows_the_bend(curve, step, error):
    straight, place = exact(lambda x: 10 ** (-x / 10), [25, 35, 45, 55]), crossing(curve, 1e-4)
    for offset in (0.1, 0.5, 0.8):
        bent = exact(curve, place + step * (np.arange(-2, 2) + offset))
        gap = made(ofdm=straight, afdm=bent).gap(*WAVEFORMS, ber=1e-4)
        assert gap.value == pytest.approx(40 - place, abs=error)
        assert gap.low <= 40 - place <= gap.high
        assert width(gap) < step / 5


@pytest.mark.filterwarnings("ignore:the gap has the wider")
def test_what_the_points_cannot_show_is_said():
    straight = exact(lambda x: 10 ** (-x / 10), [25, 35, 45, 55])
    with pytest.warns(UserWarning, match="no third point shows how the BER of afdm bends"):
        gap = made(ofdm=straight, afdm=exact(awgn_ber, [6, 10])).gap(*WAVEFORMS, ber=1e-4)
    assert gap.low <= 40 - crossing(awgn_ber, 1e-4) < gap.value - 0.3

    for last, end in ((8e-5, "extrapolated"), (9.5e-5, "infinite")):
        floor = {x: (y, y / 1.5, y * 1.5) for x, y in enumerate([1e-2, 1e-3, 9e-5, last])}
        with pytest.warns(UserWarning, match=f"one end of the interval is {end}"):
            gap = made(ofdm=straight, afdm=floor).gap(*WAVEFORMS, ber=1e-4)
        assert (gap.low == -np.inf) == (end == "infinite")
        assert gap.low < gap.value - 2 < gap.value < gap.high < gap.value + 1


@pytest.mark.parametrize(
    ("bers", "message"),
    [
        ([0.1, 0.01], r"afdm is above 0.0001 at every point from 0 to 1 dB \(from 0.1 to 0.01\)"),
        ([1e-5, None], "below 0.0001 at every point.*sweep lower ebn0"),
        ([0.1, 0.01, None], "no errors at 2 dB.*raise max_frames"),
        ([0.1, 1e-5, 1e-3, 1e-6], "rises through 0.0001 at 2 dB"),
        ([1e-5, 1e-3], "rises through"),
        ([0.1], "measured at 1 value"),
    ],
)
def test_a_curve_without_one_crossing_is_refused(bers, message):
    curve = {x: (y, y or 0, y or 1e-6) for x, y in enumerate(bers)}
    with pytest.raises(ValueError, match=message):
        made(ofdm=exact(awgn_ber, range(12)), afdm=curve).gap(*WAVEFORMS, ber=1e-4)


@pytest.mark.parametrize(
    ("first", "rate", "message"),
    [
        ({"waveform": "otfs"}, {"ber": 0.01}, "no curve has.*waveform is ofdm, afdm"),
        ({}, {"ber": 0.01}, "several curves: give waveform too"),
        ({"wave": "ofdm"}, {"ber": 0.01}, "'wave' does not pick a curve.*differ in waveform"),
        ({"waveform": "ofdm", "ebn0": 2}, {"ber": 0.01}, "'ebn0' does not pick"),
        ({"waveform": "AFDM"}, {"ber": 0.01}, "the same curve"),
        ("ofdm", {"ber": 0.01}, "picked by its settings"),
        (WAVEFORMS[0], {}, "either ber or fer"),
        (WAVEFORMS[0], {"ber": 0.1, "fer": 0.1}, "either ber or fer"),
        (WAVEFORMS[0], {"ber": 0}, "between 0 and 1"),
        (WAVEFORMS[0], {"fer": 0.1}, "has no FER"),
    ],
)
def test_a_wrong_question_is_refused(first, rate, message):
    curve = exact(awgn_ber, range(12))
    with pytest.raises(ValueError, match=message):
        made(ofdm=curve, afdm=curve).gap(first, WAVEFORMS[1], **rate)


def test_a_folder_gives_the_same_gap_until_its_counts_are_gone(tmp_path):
    settings = {**FLAT, "ebn0": "0:4:20", "precision": 0.2, "out": tmp_path}
    sweep.run(**settings, max_frames=100)  # It leaves a short record that is not used again.
    results = sweep.run(**settings, max_frames=1000)
    assert len({point.frames for point in results.points}) > 2
    gap, loaded = results.gap(*QAMS, ber=0.04), sweep.load(tmp_path)
    assert gap.low < true_gap(rayleigh_ber, 0.04) < gap.high
    assert results.gap(*QAMS[::-1], ber=0.04) == pytest.approx(
        (-gap.value, -gap.high, -gap.low), abs=1e-3
    )
    for each in (loaded, pickle.loads(pickle.dumps(loaded)), copy.deepcopy(results)):
        assert each.gap(*QAMS, ber=0.04) == gap
    assert "_units" not in asdict(loaded.points[0])

    log = tmp_path / "counts.log"
    log.write_bytes(log.read_bytes().replace(b'"first":64,', b'"first":65,'))
    for _ in ("damaged", "missing"):
        with pytest.warns(UserWarning, match="counts of each realization are not at hand"):
            wide = loaded.gap(*QAMS, ber=0.04)
        assert wide.value == gap.value
        assert width(wide) > 2 * width(gap)
        log.unlink(missing_ok=True)


@pytest.mark.parametrize(
    "log", sorted(RELEASES.glob("*/*/counts.log")), ids=lambda p: p.parent.name
)
def test_the_releases_folders_have_their_counts(log, tmp_path):
    for point in sweep.load(shutil.copytree(log.parent, tmp_path / "copy")).points:
        units = units_of(point)
        assert units.frames.sum() == point.frames
        assert units.errors.sum() / point.bits == pytest.approx(point.ber or 0)


def test_counts_of_another_run_are_not_used(tmp_path):
    for seed in (0, 1):
        sweep.run(**FLAT, ebn0=0, frames=64, seed=seed, out=tmp_path / str(seed))
    shutil.copy(tmp_path / "1/counts.log", tmp_path / "0")
    assert [units_of(point) for point in sweep.load(tmp_path / "0").points] == [None, None]


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["deep_fades", "semi_analytic"])
def test_importance_sampling_and_predictions(mode, tmp_path):
    rate = 1e-4 if mode == "deep_fades" else 1e-2
    results = sweep.run(**FLAT, ebn0="6:4:46", frames=2048, out=tmp_path, **{mode: True})
    with warnings.catch_warnings(action="error"):
        gap = results.gap(*QAMS, ber=rate)
    assert gap.low < true_gap(rayleigh_ber, rate) < gap.high
    assert width(gap) < 0.7 * width(separately(results, *QAMS, ber=rate))
    assert sweep.load(tmp_path).gap(*QAMS, ber=rate) == gap


@pytest.mark.slow
def test_frame_errors_of_a_code_and_the_gap_in_esn0(tmp_path):
    settings = {**FLAT, "subcarriers": 64, "code": "1/2", "frames": 1024}
    results = sweep.run(**settings, ebn0="2:3:20", out=tmp_path)
    gap = results.gap(*QAMS, fer=0.15)
    assert sweep.load(tmp_path).gap(*QAMS, fer=0.15) == gap
    assert 1 < gap.low < gap.high < 4
    assert width(gap) < 0.6 * width(separately(results, *QAMS, fer=0.15))
    by_symbol = sweep.run(**settings, esn0="2:3:23").gap(*QAMS, fer=0.15)
    assert by_symbol.value == pytest.approx(gap.value + 3.01, abs=0.3)


@pytest.mark.parametrize("reason", ["does not fade", "under 8", "frames per realization"])
def test_units_that_cannot_be_paired(reason, tmp_path):
    (tmp_path / "paths.csv").write_text(CHANNEL)
    settings, curves = {
        "does not fade": ({**LINK, "channel": tmp_path / "paths.csv", "equalizer": "mmse"}, QAMS),
        "under 8": ({**LINK, "channel": "awgn", "frames": 100}, QAMS),
        "frames per realization": ({**FLAT, "qam": 4, "hold": [1, 2]}, ({"hold": 1}, {"hold": 2})),
    }[reason]
    results = sweep.run(**{"frames": 256, **settings}, ebn0="-8:5:17")
    with pytest.warns(UserWarning, match=reason):
        assert results.gap(*curves, ber=0.08) == separately(results, *curves, ber=0.08)
