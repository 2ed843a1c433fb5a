import sys

import pytest

from tools import compare_sensing


@pytest.mark.slow
def test_division_alone_loses_the_target_at_a_whole_spacing(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["compare_sensing.py", "--intervals", "2"])
    monkeypatch.setattr(compare_sensing, "WAVEFORMS", ("ofdm",))
    monkeypatch.setattr(compare_sensing, "DOPPLERS", (1,))
    compare_sensing.main()
    *_, matched, divided = capsys.readouterr().out.splitlines()
    assert "Pd" not in matched and divided == "| ofdm, division | Pd 0.00 |"
