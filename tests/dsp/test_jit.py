"""The kernel cache, on a copy of the package that the tests may edit."""

import json
import os
import shutil
import subprocess
import sys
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


def python(site, *args, prefix=(), **env):
    inherited = {k: v for k, v in os.environ.items() if not k.endswith(("CACHE_DIR", "CACHE_HOME"))}
    env = {"PYTHONPATH": site, "PYTHONDONTWRITEBYTECODE": 1, **env}
    done = subprocess.run(
        [*prefix, sys.executable, *args],
        cwd=site,
        env=inherited | {name: str(value) for name, value in env.items()},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout, done.stderr.splitlines()


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture
def site(tmp_path):
    """The toy, with the cache's code alone, which is quick to import."""
    site = tmp_path / "site"
    junk = shutil.ignore_patterns("__pycache__")
    shutil.copytree(PACKAGE / "dsp/jit", site / "afdm_blocks/dsp/jit", ignore=junk)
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
