import sys

import numpy as np
import pytest

from tools import estimation_gap


def test_the_crossing_is_never_extrapolated():
    assert estimation_gap.crossing(np.array([1e-1, 1e-2, 1e-4, 0])) == pytest.approx(16)
    assert np.isnan(estimation_gap.crossing(np.array([1e-1, 1e-2, 5e-3, 2e-3])))


def test_a_few_draws_give_a_table_and_a_gap(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["estimation_gap.py", "--draws", "4"])
    monkeypatch.setattr(estimation_gap, "EBN0", (9.0, 14.0))
    assert estimation_gap.main() == 0
    out = capsys.readouterr().out
    assert out.count(" dB |") == 2 and "a gap of 0." in out
