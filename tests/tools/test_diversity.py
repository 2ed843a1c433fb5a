import runpy
from pathlib import Path

import numpy as np
import pytest

from afdm_blocks import dsp

TOOL = runpy.run_path(str(Path(__file__).parents[2] / "tools" / "diversity.py"))


@pytest.mark.parametrize("paths", [1, 2, 3])
def test_the_bound_is_the_mean_over_the_channels_power(paths):
    powers = np.random.default_rng(0).gamma(paths, 1 / paths, 200_000)
    expected = dsp.Qam().ber(2 * 10**0.6 * powers).mean()
    assert TOOL["bound"](paths, 6) == pytest.approx(expected, 0.02)


def test_afdm_stays_near_the_bound_of_three_paths_and_ofdm_does_not():
    afdm, ofdm = (TOOL["measure"](TOOL[name], 3, 12, 20_000)[0] for name in ("rule", "ofdm"))
    bound = TOOL["bound"](3, 12)
    assert bound < afdm < 1.6 * bound < ofdm / 2
