"""The kernels in the shapes of other processors than this one."""

import subprocess
import sys

import pytest

from afdm_blocks.dsp.solver.lanes import LANES

#: Only the shape is another processor's. The machine code is still for this one.
SOLVE = """
import numpy as np
from numba import config
from numba.core.registry import cpu_target

cpu_target.target_context.codegen()
real, config.CPU_FEATURES = config.CPU_FEATURES, {features!r}
from afdm_blocks.dsp.solver import lanes
config.CPU_FEATURES = real

from afdm_blocks import dsp
from tests import dense
from tests.dsp.solver.test_long_channels import CHANNELS, N, WAVEFORMS, matrix

paths, y = CHANNELS["etu"], dense.normal(np.random.default_rng(0), 19, N).astype(np.complex64)
for waveform in (WAVEFORMS["afdm"], WAVEFORMS["ofdm"]):
    full = matrix(waveform, paths)
    weights = dense.mmse_filter(full, 0.02)
    assert np.std(dsp.mmse(y, waveform, paths, 0.02) - y @ weights.T) < 2e-5
    variances = 1 / dense.sinr(weights, full, 0.02)
    measured = dsp.equalize(y, waveform, paths, 0.02).measured[0]
    np.testing.assert_allclose(measured, variances[:: N // len(measured)], 0.01)
print(lanes.LANES)
"""


@pytest.mark.slow
def test_the_other_count_of_lanes_equals_the_dense_solution(request):
    features, lanes = ("+avx2,+avx512f", 16) if LANES == 8 else ("+avx2,-avx512f", 8)
    command = [sys.executable, "-c", SOLVE.format(features=features)]
    said = subprocess.check_output(command, cwd=request.config.rootpath, text=True, timeout=600)
    assert int(said) == lanes
