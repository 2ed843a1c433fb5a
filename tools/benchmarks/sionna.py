"""The link on TDL-C with a realization a frame, against Sionna's uncoded OFDM link.

Both use all cores. Sionna is optional, and is best kept in an environment of its own:

    python -m venv sionna && sionna/bin/pip install torch sionna-no-rt
    SIONNA_PYTHON=sionna/bin/python python tools/benchmark.py sionna
"""

import importlib.util
import os
import statistics
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from afdm_blocks.link import Link
from benchmarks.harness import Row, Unavailable
from benchmarks.sinusoids import MANY, TDL_C

#: Each with the least that its rate may be, in rates of Sionna's link.
LINKS = [
    ("`mmse`, fixed c1", {"c1_index": 1, "frames": 32_768}, 2.5),
    ("`mmse`, FCDA on every realization", {"frames": 16_384}, 1.2),
    ("OFDM with `one-tap`", {"waveform": "ofdm", "equalizer": "one-tap", "frames": 49_152}, 4),
]


def rows() -> Iterator[Row]:
    python = os.environ.get("SIONNA_PYTHON")
    if not (python or importlib.util.find_spec("sionna")):
        print("\nLeft out: install Sionna, or set SIONNA_PYTHON to a Python that has it.")
        return
    for name, settings, target in LINKS:
        # They alternate, since a shared host's speed drifts.
        turns = [(_ours(seed=seed, **settings), _theirs(python)) for seed in range(3)]
        ours, theirs = map(statistics.median, zip(*turns, strict=True))
        yield Row(
            f"Link on `tdl-c`, a realization a frame, {MANY} sinusoids, {name}",
            f"{ours:,.0f} frames/s",
            f"Sionna OFDM, {theirs:,.0f} frames/s",
            ours / theirs,
            target,
        )


def _ours(**settings) -> float:
    result = Link(**TDL_C | settings).run()
    return result.frames / result.seconds


def _theirs(python: str | None) -> float:
    # The benchmark holds its own libraries to one thread. -I keeps this file from hiding Sionna.
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    command = [python or sys.executable, "-I", Path(__file__).with_name("sionna_rate.py")]
    try:
        said = subprocess.check_output(command, env=environment, text=True, timeout=300)
    except (OSError, subprocess.SubprocessError) as error:
        raise Unavailable(f"Sionna did not run: {error}") from error
    return float(said.split()[-1])
