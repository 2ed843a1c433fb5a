import math
import runpy
from pathlib import Path

import pytest

from afdm_blocks import sweep

TOOL = runpy.run_path(str(Path(__file__).parents[2] / "tools" / "coded_comparison.py"))


def test_a_crossing_lies_between_its_points_or_is_not_given():
    assert TOOL["crossing"]([0, 4, 8], [1, 0.1, 0.001], 0.01) == pytest.approx(6)
    assert math.isnan(TOOL["crossing"]([0, 4, 8], [1, 0.1, None], 0.01))


def test_the_table_has_every_receiver_behind_the_bound():
    axes = {"waveform": "afdm,ofdm,otfs", "equalizer": "mmse,one-tap", "turbo": "0,5"}
    small = {"subcarriers": 64, "frames": 128, "hold": 1, "speed": 50, "workers": 1}
    results = sweep.run(**axes, **small, code="1/2", ebn0=[0, 6], bound=True)
    *needed, bound = map(float, TOOL["table"](results, 0.5).split(" |")[-9:-1])
    assert len(needed) == 7
    assert min(needed) > bound
    assert len(TOOL["picture"](results).axes[0].containers) == 7
