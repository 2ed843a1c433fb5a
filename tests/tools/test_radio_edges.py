"""A short file through GNU Radio's fading. The tool sends 200 kB with ten seeds."""

import sys

import numpy as np
import pytest

from tests.requirements import require_gnuradio
from tools import radio_edges


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "file").write_bytes(np.random.default_rng(0).bytes(8000))
    return tmp_path / "file"


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] if case.doppler not in (None, 4000) else [])
        for name, case in radio_edges.CASES.items()
    ],
)
def test_a_coded_file_arrives_at_the_target(file, name):
    if radio_edges.CASES[name].doppler:
        require_gnuradio()
    row, is_met = radio_edges.measure(radio_edges.CASES[name], file, 1, 0, seeks_edge=False)
    assert is_met, row


def test_the_edge_in_plain_noise_is_the_codes_and_200_kb_go_at_2_mbit_a_second(file):
    noise = radio_edges.CASES["noise"]
    assert radio_edges.measure(noise, file, 1, 0, seeks_edge=True)[0].endswith("| 1 dB |")
    file.write_bytes(bytes(200_000))
    assert radio_edges.send(noise, file, file.with_name("sent.cf32")) > 2e6


def test_a_lost_file_fails_the_tool(monkeypatch, capsys):
    monkeypatch.setitem(radio_edges.CASES, "noise", radio_edges.Case("Too weak", -1))
    monkeypatch.setattr(sys, "argv", ["", "noise", "--seeds=1", "--bytes=100", "--no-edge"])
    assert radio_edges.main() == 1 and "0 of 1 at -1 dB" in capsys.readouterr().out
