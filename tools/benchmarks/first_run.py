"""The first minute: a link and a file's round trip with an empty cache of kernels, and the help."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import Row, duration, seconds

README = Path(__file__).parents[2] / "README.md"
COMMANDS = (
    ("link",),
    ("tx", "--input", str(README), "--code", "1/2", "--to", "air.sigmf"),
    ("rx", "--from", "air.sigmf", "--output", "copy.md"),
)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"NUMBA_CACHE_DIR": folder}
        # An installed package has its bytecode, as Numba does. Each `--help` below writes ours.
        env.pop("PYTHONDONTWRITEBYTECODE", None)

        def python(*words: str) -> None:
            command = [sys.executable, *words]
            subprocess.run(command, cwd=folder, env=env, check=True, capture_output=True)

        def commands() -> list[float]:
            times = []
            for words in COMMANDS:
                began = time.perf_counter()
                python("-m", "afdm_blocks", *words)
                times.append(time.perf_counter() - began)
            assert Path(folder, "copy.md").read_bytes() == README.read_bytes()
            for name in ("air.sigmf", "copy.md"):
                for written in Path(folder).glob(f"{name}*"):
                    written.unlink()
            return times

        for name, *_ in COMMANDS:
            python("-m", "afdm_blocks", name, "--help")
        importing = partial(seconds, partial(python, "-c", "import numba, scipy.signal"), 3)
        assert not list(Path(folder).rglob("*.kernel"))
        before, cold, after, warm = importing(), commands(), importing(), commands()
        helping = seconds(partial(python, "-m", "afdm_blocks", "--help"), 5)

    base = (before + after) / 2
    baseline = f"importing Numba and `scipy.signal`, {duration(base)}"
    for cache, times, limit in (("an empty", cold, 32), ("a full", warm, None)):
        work = f"`afdm link`, `tx` and `rx` with {cache} cache"
        yield Row(work, " + ".join(map(duration, times)), baseline, sum(times) / base, None, limit)
    yield Row("`afdm --help`", duration(helping), baseline, helping / base, at_most=0.3)
