import subprocess
import sys
from pathlib import Path

import pytest

TOOLS = Path(__file__).parents[2] / "tools"


def run(script, *args):
    command = [sys.executable, TOOLS / script, *args]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=600).stdout


@pytest.mark.slow
def test_compare_receivers_prints_a_row_for_each():
    lines = run("compare_receivers.py", "--draws", "2").splitlines()
    assert [line.count("|") for line in lines if line.startswith("| `")] == [5] * 13


@pytest.mark.slow
def test_benchmark_sections_load_and_one_runs():
    # Whether the targets are met is the benchmark's to say, on an idle machine.
    assert run("benchmark.py", "receivers").count("× |") >= 12
