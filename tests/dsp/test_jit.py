"""The kernel cache, on a copy of the package that the tests may edit."""

import json
import os
import pty
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.machines import isolated

PACKAGE = Path(__file__).parents[2] / "afdm_blocks"

KERNELS = """
import importlib, json, pkgutil
from numba.core.dispatcher import Dispatcher
from afdm_blocks import dsp
from afdm_blocks.dsp.jit.source_digest import source_digest

names = sorted(each.name for each in pkgutil.walk_packages(dsp.__path__, "afdm_blocks.dsp."))
kernels = {
    f"{name.removeprefix('afdm_blocks.dsp.')}.{key}": value.py_func
    for name in names
    for key, value in vars(importlib.import_module(name)).items()
    if isinstance(value, Dispatcher) and value.__module__ == name
}
print(json.dumps({name: source_digest(each) for name, each in kernels.items()}))
"""

TOY = {
    "__init__.py": "",
    "base.py": "OFFSET = 1\n",
    "helper.py": "from afdm_blocks.dsp.jit import kernel\nfrom toy import base\n"
    "@kernel\ndef helper(x):\n    return 2 * x + base.OFFSET\n",
    "__main__.py": "from toy.top import top\nprint(top(10))\n",
    "top.py": "from afdm_blocks.dsp.jit import kernel\nfrom toy.helper import helper\n"
    "@kernel\ndef top(x):\n    return helper(x) + 100\n",
}


#: It notes each compilation in a file, and takes long enough for a second process to arrive.
SLOW = """
import time
from pathlib import Path
from afdm_blocks.dsp.jit import intrinsic, kernel

@intrinsic
def same(_, x):
    def emit(context, builder, signature, values):
        with open("compiled", "a") as log:
            log.write("once")
        time.sleep(1)
        return values[0]
    return x(x), emit

@kernel
def top(x):
    return same(x)

Path(f"ready-{time.time_ns()}").touch()
while len(list(Path().glob("ready-*"))) < 2:
    time.sleep(0.01)
print(top(7))
"""

#: A later Numba, without the private parts.
LATER_NUMBA = """
import sys, numba
numba.version_info = numba.version_info._replace(short=(0, 99))
sys.modules["afdm_blocks.dsp.jit.lean"] = sys.modules["afdm_blocks.dsp.jit.cache"] = None
"""


def python(site, *args, prefix=(), stderr=subprocess.PIPE, **env):
    inherited = {k: v for k, v in os.environ.items() if not k.endswith(("CACHE_DIR", "CACHE_HOME"))}
    env = {"PYTHONPATH": site, "PYTHONDONTWRITEBYTECODE": 1, **env}
    done = subprocess.run(
        [*prefix, sys.executable, *args],
        cwd=site,
        env=inherited | {name: str(value) for name, value in env.items()},
        stdout=subprocess.PIPE,
        stderr=stderr,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout, [line for line in (done.stderr or "").splitlines() if "done in" not in line]


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture
def site(tmp_path):
    """The toy, with the cache's code alone, which is quick to import."""
    site = tmp_path / "site"
    junk = shutil.ignore_patterns("__pycache__")
    shutil.copytree(PACKAGE / "dsp/jit", site / "afdm_blocks/dsp/jit", ignore=junk)
    shutil.copy(PACKAGE / "compiling.py", site / "afdm_blocks")
    (site / "afdm_blocks/__init__.py").touch()
    (site / "toy").mkdir()
    for name, text in TOY.items():
        (site / "toy" / name).write_text(text)
    return site


def compiling(folder):
    return f"Compiling kernels for this processor. They are kept for later runs, in {folder}."


@pytest.mark.slow
def test_an_edit_to_what_a_kernel_calls_is_run_and_any_other_compiles_nothing(site, tmp_path):
    said = [compiling(tmp_path / "afdm-blocks")]
    assert python(site, "-m", "toy", NUMBA_CACHE_DIR=tmp_path) == ("121\n", said)
    moved = site.rename(tmp_path / "elsewhere")
    edit(moved / "toy/helper.py", "@kernel", "UNUSED = 3\n# A comment.\n@kernel")
    assert python(moved, "-m", "toy", NUMBA_CACHE_DIR=tmp_path) == ("121\n", [])
    edit(moved / "toy/base.py", "1", "2")
    assert python(moved, "-m", "toy", NUMBA_CACHE_DIR=tmp_path) == ("122\n", said)


@pytest.mark.slow
def test_damaged_files_are_named_and_replaced(site):
    folder = site / "afdm_blocks/__pycache__/kernels"
    assert python(site, "-m", "toy") == ("121\n", [compiling(folder)])
    (entry,) = folder.iterdir()
    damaged = f"warning: the kernel cache in {folder} has damaged files, which are not used"
    # The second still unpickles, and would be run.
    for content in (b"", entry.read_bytes().replace(b"\x7fELF", b"\x7fELG")):
        entry.write_bytes(content)
        assert python(site, "-m", "toy") == ("121\n", [damaged, compiling(folder)])
    assert python(site, "-m", "toy") == ("121\n", [])


def test_a_disk_that_fills_up_is_named_and_the_run_goes_on(site, tmp_path):
    (disk := tmp_path / "disk").mkdir()
    small = isolated(f"mount -t tmpfs -o size=4k none {disk}")
    out, said = python(site, "-m", "toy", prefix=small, NUMBA_CACHE_DIR=disk)
    assert (out, len(said)) == ("121\n", 2)
    assert said[1].startswith(f"warning: cannot keep kernels in {disk}/afdm-blocks (No space left")


@pytest.mark.slow
def test_a_read_only_install_uses_the_users_folder_or_what_it_came_with(site, tmp_path):
    locked = {"prefix": isolated(read_only=[site]), "HOME": tmp_path}
    said = [compiling(tmp_path / ".cache/afdm-blocks")]
    assert python(site, "-m", "toy", **locked) == ("121\n", said)
    assert python(site, "-m", "toy", **locked) == ("121\n", [])
    (site / "afdm_blocks/__pycache__").mkdir()
    (tmp_path / ".cache/afdm-blocks").rename(site / "afdm_blocks/__pycache__/kernels")
    assert python(site, "-m", "toy", **locked) == ("121\n", [])


@pytest.mark.slow
def test_the_real_kernels_change_with_their_sources_alone(tmp_path):
    # Neither the place nor the order of sets may count.
    before = json.loads(python(PACKAGE.parent, "-c", KERNELS, PYTHONHASHSEED=1)[0])
    shutil.copytree(PACKAGE, tmp_path / "afdm_blocks", ignore=shutil.ignore_patterns("*.kernel"))
    edit(tmp_path / "afdm_blocks/dsp/solver/lanes.py", '_partwise("fsub")', '_partwise("fadd")')
    edit(tmp_path / "afdm_blocks/dsp/codes/ldpc/vectors.py", "builder.xor", "builder.or_")
    after = json.loads(python(tmp_path, "-c", KERNELS, PYTHONHASHSEED=2)[0])
    changed = {name.rpartition(".")[0] for name in before if before[name] != after[name]}
    assert {"solver.kernels", "solver.cholesky", "codes.ldpc.decoder"} <= changed
    assert not {"qam", "impairments", "codes.ldpc.encoder", "codes.convolutional"} & changed
    assert not any(name.startswith("air.") for name in changed)


@pytest.mark.slow
def test_of_two_processes_one_compiles_and_shows_its_progress(site):
    (site / "slow.py").write_text(SLOW)
    screen, terminal = pty.openpty()
    with ThreadPoolExecutor() as pool:
        runs = [pool.submit(python, site, "slow.py", stderr=terminal) for _ in range(2)]
    assert [run.result()[0] for run in runs] == ["7\n", "7\n"]
    assert (site / "compiled").read_text() == "once"
    assert len(list(site.glob("afdm_blocks/__pycache__/kernels/*"))) == 1
    shown = os.read(screen, 2**16)
    os.close(screen)
    os.close(terminal)
    assert b"\r\x1b[KCompiling kernels: 0 done in 0 s" in shown and shown.endswith(b"\r\x1b[K")


@pytest.mark.slow
def test_a_later_numba_keeps_kernels_until_any_file_of_the_package_changes(site):
    (site / "afdm_blocks/__init__.py").write_text("OFFSET = 1\n")
    (site / "toy/base.py").write_text("from afdm_blocks import OFFSET\n")
    script = f"{LATER_NUMBA}from toy.top import top; print(top(10), len(top.stats.cache_hits))"
    assert [python(site, "-c", script)[0] for _ in range(2)] == ["121 0\n", "121 1\n"]
    edit(site / "afdm_blocks/__init__.py", "1", "2")
    assert python(site, "-c", script)[0] == "122 0\n"


@pytest.mark.slow
def test_a_later_numba_compiles_the_kernels_on_lanes(tmp_path):
    script = f"""{LATER_NUMBA}
import numpy as np
from afdm_blocks import dsp
from afdm_blocks.dsp.solver import fourier
x = np.random.default_rng(0).normal(size=(40, 128)).astype("f4").view("c8")
error = fourier.demodulate(dsp.Waveform(64, 0, 0, 0), x.copy()) - np.fft.fft(x, norm="ortho")
print(abs(error).max() < 1e-5, len(fourier._transform.signatures))
"""
    assert python(PACKAGE.parent, "-c", script, NUMBA_CACHE_DIR=tmp_path)[0] == "True 1\n"


@pytest.mark.slow
def test_a_kernel_can_be_sent_to_another_process(site):
    python(site, "-c", "import pickle, toy.top; pickle.dump(toy.top.top, open('top', 'wb'))")
    assert (
        python(site, "-c", "import pickle; print(pickle.load(open('top', 'rb'))(10))")[0] == "121\n"
    )
