"""Frame errors, EVM and NMSE, and the forms that results take."""

import csv
import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import io, stats

from afdm_blocks import dsp, sweep
from afdm_blocks.blocks import stamps
from afdm_blocks.kinds import DEMODULATED, SAMPLES
from afdm_blocks.link import Link
from afdm_blocks.runtime import Block
from afdm_blocks.sweep.intervals import Sampling, frame_interval, ratio_interval
from tests.release import test_pins
from tests.release.stored import SWEEPS
from tests.sweep.support import SMALL, awgn_ber

AWGN = {"channel": "awgn", "subcarriers": 32, "equalizer": "mmse", "workers": 1}


def test_fer_and_evm_match_theory_in_white_noise():
    (point,) = sweep.run(**AWGN, ebn0=6, frames=2e4).points
    assert point.fer_low < 1 - (1 - awgn_ber(6)) ** 64 < point.fer_high < 1.1 * point.fer_low
    assert point.evm_low < (2 * 10**0.6) ** -0.5 < point.evm_high < 1.01 * point.evm_low
    assert point.nmse is point.nmse_high is None


def test_they_are_those_of_the_link():
    (point,) = sweep.run(**SMALL, ebn0=9, frames=150, workers=1).points
    result = Link(**point.settings, frames=150).run("inline")
    assert (point.frame_errors, point.fer) == (result.frame_errors, result.fer)
    assert point.evm == pytest.approx(result.evm, rel=1e-5)


def test_a_point_can_stop_on_its_frames():
    given = {**AWGN, "subcarriers": 256, "ebn0": 4, "precision": 0.005, "max_frames": 4096}
    by_bits, by_frames = (sweep.run(**given, stop_on=rate).points[0] for rate in ("ber", "FER"))
    assert (by_bits.stop, by_frames.stop, by_frames.frames) == ("cap", "precision", 2048)


@pytest.mark.parametrize("wrong", [0, 1, 17, 50])
def test_single_frames_get_clopper_pearson(wrong):
    _, *ends = frame_interval(np.arange(50) < wrong, np.ones(50), Sampling.DRAWS)
    assert ends == pytest.approx(stats.binomtest(wrong, 50).proportion_ci(), abs=1e-9)


@pytest.mark.parametrize(("snr", "draws"), [(10, 30), (100, 100), (1000, 500)])
def test_the_fer_interval_holds_under_fading(snr, draws):
    rng = np.random.default_rng(snr)

    def rates(*shape):
        return 1 - stats.norm.cdf(np.sqrt(snr * rng.exponential(size=shape))) ** 64

    truth, frames = rates(10**6).mean(), np.full(draws, 32)
    found = [
        frame_interval(row, frames, Sampling.DRAWS) for row in rng.binomial(32, rates(400, draws))
    ]
    assert 0.94 <= np.mean([low <= truth <= high for _, low, high in found]) < 0.999


def test_the_interval_of_a_power_holds():
    powers = 1 / np.random.default_rng(0).gamma(3, 1 / 2, (400, 100))
    found = [ratio_interval(row, np.ones(100)) for row in powers]
    assert 0.93 <= np.mean([low <= 1 <= high for _, low, high in found]) < 0.995


class Spoiler(Block):
    """Puts every estimated gain off by a share."""

    stateless = True

    def __init__(self, kind, share):
        self.inputs = self.outputs = {kind.name: kind}
        self.share = share

    def process(self, frames):
        paths = stamps.stamped_paths(frames)
        signs = (-1) ** np.arange(frames.index, frames.stop)[:, None] if self.share < 0 else 1
        # A sign by frame is no common gain.
        gains = paths.gains * (1 + self.share * signs)
        return stamps.stamp_paths(frames, dsp.Paths(gains, paths.delays, paths.dopplers))


def test_nmse_of_an_estimator_in_a_block():
    edits = [{"before equalizer": Spoiler(DEMODULATED, share)} for share in (0.1, 0)]
    off, true = sweep.run(**SMALL, blocks=edits, frames=40, workers=1).points
    assert (off.nmse, true.nmse) == (pytest.approx(0.01, rel=1e-4), None)


@pytest.mark.parametrize(
    "more", [{}, {"carrier_offset": 31e3, "clock_offset": 80, "timing_offset": 0.4, "hold": 256}]
)
def test_nmse_on_the_air_follows_the_noise_and_a_known_error(more):
    given = {"csi": "estimated", "equalizer": "mmse", "gains": "fixed", "workers": 1, **more}
    lost, noisy, clean = sweep.run(**given, ebn0=[-30, 3, 25], frames=512).points
    assert lost.nmse == 1
    # Each of a few unknowns costs the noise over the energy of a burst's pilots.
    assert clean.nmse < noisy.nmse and 1 < noisy.nmse / (0.29 / 3277) < 8
    edits = {"after estimator": Spoiler(SAMPLES, -0.2)}
    (spoilt,) = sweep.run(**given, ebn0=25, frames=512, blocks=edits).points
    assert spoilt.nmse == pytest.approx(0.04 + clean.nmse, rel=0.1)


@pytest.mark.slow
def test_a_folder_of_the_first_release_has_no_fer_until_a_point_stops_on_it(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(test_pins.HERE / "0.1.0", tmp_path / "old"))
    given = SWEEPS["sweep"] | {"waveform": "afdm", "equalizer": "mmse", "channel": "ntn-3tap"}
    old = sweep.run(**given, out="sweep", frames=64, workers=1)
    assert old.points[0].fer_high is None and "kept no FER" in " ".join(old.notes)
    new = sweep.run(**given, out="sweep", frames=64, workers=1, stop_on="fer")
    assert new.points[0].fer > 0.5 and new.points[0].bit_errors == old.points[0].bit_errors


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    def mine(y, state):
        return y

    mine.__name__, folder = "<b>$x$", tmp_path_factory.mktemp("stored")
    return sweep.run(
        **AWGN | {"equalizer": ["mmse", mine]}, esn0=[3, 30], frames=50, out=folder
    ), folder


@pytest.mark.slow
def test_tables_and_exports_hold_the_same_numbers(stored):
    results, folder = stored
    pandas = pytest.importorskip("pandas")
    expected, frame = results.points[0], results.to_pandas()
    assert len(str(results).splitlines()) == 5
    assert "<b>" not in results._repr_html_() and f"{expected.ber:.3e}" in results._repr_html_()
    assert frame.loc[0, ["esn0", "equalizer", "fer"]].tolist() == [3, "mmse", expected.fer]
    assert pandas.DataFrame(results.points)["ebn0"][0] == expected.ebn0
    with (folder / "results.csv").open() as table:
        assert next(csv.reader(table)) == list(frame.columns)
    results.to_matlab(folder / "results.mat")
    columns = io.loadmat(folder / "results.mat", simplify_cells=True)["results"]
    np.testing.assert_array_equal(columns["ber"], frame["ber"])
    assert columns["equalizer"].tolist() == frame["equalizer"].tolist()
    assert sweep.load(folder) == results
    assert {path.name for path in folder.glob("*.png")} == {
        "ber.png",
        "results-fer.png",
        "results-evm.png",
    }


def test_a_plot_has_its_axes_and_keeps_its_labels_beside_a_users_curve(stored):
    ax = stored[0].plot(Figure().add_subplot(), y="fer")
    assert (ax.get_xlabel(), ax.get_ylabel()[:16]) == ("Es/N0 (dB)", "Frame error rate")
    assert ax.lines[0].get_ydata()[0] == stored[0].points[0].fer
    ax.plot([0, 1], [0.1, 0.1], label="theory")
    labels = [text.get_text() for text in ax.legend().get_texts()]
    assert labels == ["mmse", r"<b>\$x\$", "no errors: upper bound", "theory"]
    with pytest.raises(ValueError, match="no point of this sweep has its nmse"):
        stored[0].plot(ax, y="nmse")
