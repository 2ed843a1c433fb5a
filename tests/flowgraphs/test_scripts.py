import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from afdm_blocks.link import Link

TESTS = Path(__file__).parents[1]
FOLDER = TESTS.parent / "flowgraphs"


def output(script, *args, cwd=None):
    command = [sys.executable, FOLDER / script, *args]
    return subprocess.run(
        command, cwd=cwd, stdout=subprocess.PIPE, text=True, check=True, timeout=600
    ).stdout


def assert_as_predicted(text):
    measured, predicted = map(float, re.findall(r"\d\.\d+e-\d+", text))
    assert measured == pytest.approx(predicted, rel=0.2)


def test_every_script_is_named_in_a_test():
    tests = "".join(file.read_text() for file in TESTS.rglob("test_*.py"))
    assert [script.name for script in FOLDER.rglob("*.py") if script.name not in tests] == []


def test_link():
    assert_as_predicted(output("link.py"))


@pytest.mark.slow
def test_retuning_switches_on_the_first_frame_of_each_draw():
    text = output("retuning.py")
    switches = re.findall(r"frame +(\d+): .*(c1 index .*)", text)
    assert [int(frame) for frame, _ in switches] == list(range(0, 12_000, 2000))
    assert len({tuning for _, tuning in switches}) > 3
    assert_as_predicted(text)


@pytest.mark.slow
@pytest.mark.parametrize("placement", ["processes", "threads", "inline"])
def test_own_block_counts_the_same_as_the_built_in_one(placement):
    dense, banded = map(int, re.findall(r"(\d+) errors", output("own_block.py", placement)))
    assert dense > 100
    assert abs(dense - banded) <= 1


@pytest.mark.slow
def test_own_detector_counts_what_mmse_does(tmp_path):
    curves = {}
    for line in output("own_detector.py", cwd=tmp_path).splitlines():
        curves.setdefault(line.split()[0], []).append(int(line.split()[-2]))
    assert curves["lmmse"] == curves["mmse"]
    assert curves["ep"][-1] < curves["cancelling"][-1] < curves["mmse"][-1]
    assert (tmp_path / "own-detector" / "ber.png").stat().st_size


@pytest.mark.slow
def test_own_parts_end_in_curves_beside_the_built_in_ones(tmp_path):
    rows = [line.split() for line in output("own_parts.py", cwd=tmp_path).splitlines()]
    ber = {(row[0], row[1]): float(row[-1]) for row in rows if row[2] == "15"}
    assert len(rows) == 16
    assert ber["afdm", "clear_of_doppler"] == pytest.approx(ber["afdm", "fcda"], rel=0.25)
    assert ber["afdm", "fcda"] < ber["DftSpread", "fcda"] < ber["ofdm", "fcda"]
    assert (tmp_path / "own-parts" / "ber.png").stat().st_size


@pytest.mark.slow
def test_lower_papr_lowers_it_as_theory_says_and_leaves_the_ber():
    rows = [line.split() for line in output("lower_papr.py").splitlines() if "PickC2" in line]
    # In theory a frame's samples are Gaussian, and each c2 gives an independent frame.
    power = np.random.default_rng(0).exponential(size=(4000, 16, 64))
    papr = 10 * np.log10(power.max(axis=2) / power.mean(axis=2))
    for row, count in zip(rows[::2], (1, 4, 16), strict=True):
        assert float(row[-4]) == pytest.approx(papr[:, :count].min(axis=1).mean(), abs=0.1)
        assert float(row[5]) == pytest.approx(float(row[9]), rel=0.02)  # The predicted BER


@pytest.mark.slow
def test_coded_link_counts_what_the_standard_link_does():
    once, turbo = map(int, re.findall(r"(\d+) wrong", output("coded_link.py")))
    link = Link(code="3/4", turbo=5, qam=16, equalizer="mmse", ebn0=13, hold=1, frames=1000, seed=1)
    assert 0 < link.run("inline").frame_errors == turbo < 0.6 * once


@pytest.mark.slow
def test_own_estimator_lies_between_threshold_and_omp_on_workers():
    rows = [line.split() for line in output("own_estimator.py").splitlines()[1:7]]
    errors = {(row[0], row[1]): int(row[5].replace(",", "")) for row in rows}
    for waveform in ("afdm", "otfs"):
        assert errors[waveform, "omp"] < errors[waveform, "lmmse"] < errors[waveform, "threshold"]


@pytest.mark.slow
def test_index_modulation_loses_to_bpsk_at_a_low_snr_and_wins_at_a_high_one():
    rates = re.findall(r"(\S+e-\d+) +\S+ to ", output("index_modulation.py"))
    plain, indexed = np.array(rates, float).reshape(2, 4)
    assert indexed[0] > plain[0] and 0 < indexed[2] < plain[2]
