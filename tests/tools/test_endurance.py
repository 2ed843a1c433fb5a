"""Short runs of the fuzzer and the soak, and proof that the fuzzer can find something."""

import importlib
import random
import subprocess
import sys

import pytest

from tests.runtime.scripts import ROOT


def tool(name, *flags):
    command = [sys.executable, ROOT / "tools" / name, *flags]
    return subprocess.run(command, capture_output=True, text=True, timeout=600)


@pytest.mark.slow
def test_every_decoder_survives_a_short_fuzzing_run():
    run = tool("fuzz.py", "--runs=400")
    assert (run.returncode, run.stdout.count(" 0 findings")) == (0, 13), run.stdout + run.stderr


@pytest.mark.parametrize(
    ("decode", "finding"),
    [
        (lambda data: data[3], "IndexError"),
        (lambda data: bytearray(2**23 * (data != b"good")), "too much memory"),
    ],
)
def test_the_fuzzer_finds_a_faulty_decoder(monkeypatch, decode, finding):
    monkeypatch.syspath_prepend(ROOT / "tools")
    fuzz = importlib.import_module("fuzz")
    _, findings = fuzz.fuzz(fuzz.Target(decode, [b"good"]), 50, random.Random(0))
    assert finding in str(list(findings))


@pytest.mark.slow
def test_a_short_soak_loses_no_frame():
    # So short a run says nothing of memory, and may end before its last change shows.
    run = tool("soak.py", "--frames=20000", "--every=1000")
    assert "ok       every frame arrived once" in run.stdout, run.stdout + run.stderr
