"""The link with its kernels compiled for AVX2, as on most laptops, whatever else this host has."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from numba.core import codegen

from benchmarks.harness import Row, Unavailable
from benchmarks.links import ETU, FRAMES, ofdm_row

FEATURES = "+avx,+avx2,+fma,+bmi,+bmi2,+sse4.2,+sse4.1,+ssse3,+sse3,+popcnt,+f16c,+lzcnt"
#: Numba reads these when it is imported, so each run is a new interpreter.
_TARGET = {"NUMBA_CPU_NAME": "znver3", "NUMBA_CPU_FEATURES": FEATURES}
_RUN = "from afdm_blocks.link import Link; print(Link(**{!r}).run().samples_per_second)"


def rows() -> Iterator[Row]:
    if not set(FEATURES.split(",")) <= set(codegen.get_host_cpu_features().split(",")):
        raise Unavailable("this processor has no AVX2")
    for name, settings, target in (
        ("The default link", {"frames": FRAMES}, 5),
        ("Link with `mmse` on `etu`", ETU, 1.2),
    ):
        _rate(settings | {"frames": 1}, 0)  # Fills the cache of kernels.
        yield ofdm_row(f"{name}, compiled for AVX2", partial(_rate, settings), target)


def _rate(settings: dict, seed: int) -> float:
    command = [sys.executable, "-c", _RUN.format(settings | {"seed": seed})]
    return float(subprocess.check_output(command, env=os.environ | _TARGET, text=True))
