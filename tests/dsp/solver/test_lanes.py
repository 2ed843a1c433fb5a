"""The kernels in the shapes of other processors than this one."""

import subprocess
import sys

import numpy as np
import pytest

from afdm_blocks import dsp
from afdm_blocks.dsp.solver.lanes import LANES
from tests import dense
from tests.dsp.solver.test_long_channels import CHANNELS, WAVEFORMS, N

#: Only the shape is another processor's. The machine code is still for this one.
SOLVE = """
import numpy as np
from numba import config
from numba.core.registry import cpu_target

cpu_target.target_context.codegen()
real, config.CPU_FEATURES = config.CPU_FEATURES, {features!r}
from afdm_blocks.dsp.solver import lanes
config.CPU_FEATURES = real

from tests.dsp.solver.test_lanes import estimates
np.savez({path!r}, *estimates(), lanes=lanes.LANES)
"""


def estimates():
    """What the probes, the inverse and a pruned filter give for 19 frames."""
    y = dense.normal(np.random.default_rng(0), 19, N).astype(np.complex64)
    paths = CHANNELS["etu"].at_frames(np.arange(19), N, 40)
    for name, equalizer in (("afdm", "mmse"), ("ofdm", "mmse"), ("afdm", "lc-bmmse")):
        yield from dsp.equalize(y, WAVEFORMS[name], paths, 0.02, equalizer, widths=[2] * len(paths))


@pytest.mark.slow
def test_the_other_count_of_lanes_gives_the_same_bits(request, tmp_path):
    features, lanes = ("+avx2,+avx512f", 16) if LANES == 8 else ("+avx2,-avx512f", 8)
    path = str(tmp_path / "other.npz")
    command = [sys.executable, "-c", SOLVE.format(features=features, path=path)]
    subprocess.run(command, cwd=request.config.rootpath, timeout=600, check=True)
    with np.load(path) as other:
        assert other["lanes"] == lanes
        for place, own in enumerate(estimates()):
            np.testing.assert_array_equal(other[f"arr_{place}"], own)
