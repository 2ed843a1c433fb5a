import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_quick_mode_draws_every_picture_that_the_docs_show(tmp_path):
    command = [sys.executable, ROOT / "tools/reproduce_paper.py", "--quick", "--out", tmp_path]
    subprocess.run(command, check=True, capture_output=True, timeout=600)
    shown = set(
        re.findall(r"images/(paper-[\w-]+\.png)", (ROOT / "docs/results/paper.md").read_text())
    )
    assert len(shown) == 10
    assert {path.name for path in tmp_path.glob("*.png")} == shown
    assert all((ROOT / "docs/images" / name).exists() for name in shown)

    def measured(name):
        return json.loads((tmp_path / f"paper-{name}.json").read_text())

    structures = measured("structures")
    assert structures["half-bandwidth of the factor"] == 2 * structures["band"]
    assert measured("fcda")["worst BER over the least"] < 1.02
    assert measured("convergence")["BER over the exhaustive optimum"] == [1]
    # At k = 10 paths have left the band.
    by_k = measured("c1-bands")["d = 16"]["mean BER of all, by k"]
    assert by_k[-1] > 10 * min(by_k)
    waveforms = measured("waveforms")
    afdm, ofdm = (waveforms[f"ebn0 20.0, waveform {w}, band 16"][0] for w in ("afdm", "ofdm"))
    assert afdm < ofdm
