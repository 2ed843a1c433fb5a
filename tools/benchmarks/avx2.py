"""The link and the receiver with kernels for AVX2, as on most laptops, on any host that has it."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from numba.core import codegen

from benchmarks import radio
from benchmarks.harness import Row, Unavailable
from benchmarks.links import ETU, FRAMES, ofdm_row

FEATURES = "+avx,+avx2,+fma,+bmi,+bmi2,+sse4.2,+sse4.1,+ssse3,+sse3,+popcnt,+f16c,+lzcnt"
#: Numba reads these when it is imported, so each run is a new interpreter.
_TARGET = {"NUMBA_CPU_NAME": "znver3", "NUMBA_CPU_FEATURES": FEATURES}
_RUN = "from benchmarks import {0}; print({0}.rate(**{1!r}))"


def rows() -> Iterator[Row]:
    if not set(FEATURES.split(",")) <= set(codegen.get_host_cpu_features().split(",")):
        raise Unavailable("this processor has no AVX2")
    for name, settings, target in (
        ("The default link", {"frames": FRAMES}, 5),
        ("Link with `mmse` on `etu`", ETU, 1.2),
    ):
        _rate("links", **settings | {"frames": 1})  # Fills the cache of kernels.
        work = f"{name}, compiled for AVX2"
        yield ofdm_row(work, lambda seed, s=settings: _rate("links", seed=seed, **s), target)
    with tempfile.TemporaryDirectory() as folder:
        radio.record(path := Path(folder, "air.cf32"))
        receive = partial(_rate, "radio", path=str(path), equalizer="mmse")
        receive()
        yield radio.receiver_row("`afdm rx` with `mmse`, compiled for AVX2", lambda _: receive())


def _rate(section: str, **settings) -> float:
    """Call `rate` of that benchmark module in an interpreter that compiles for AVX2."""
    command = [sys.executable, "-c", _RUN.format(section, settings)]
    tools = Path(__file__).parents[1]
    return float(subprocess.check_output(command, env=os.environ | _TARGET, cwd=tools, text=True))
