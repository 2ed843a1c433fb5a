import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from afdm_blocks import __version__
from tests.machines import isolated

ROOT = Path(__file__).parents[1]


@pytest.fixture
def site(tmp_path):
    """The wheel, unpacked. It must hold the whole package."""
    source, site = tmp_path / "source", tmp_path / "site"
    junk = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "afdm_blocks", source / "afdm_blocks", ignore=junk)
    files = {p.relative_to(source).as_posix() for p in source.rglob("*") if p.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next((source / "dist").glob("*.whl"))) as wheel:
        assert files <= set(wheel.namelist())
        wheel.extractall(site)
    return site


def test_the_wheel_has_its_command_and_its_licence(site):
    (about,) = site.glob("*.dist-info")
    assert "afdm = afdm_blocks.cli:main" in (about / "entry_points.txt").read_text()
    assert "License-Expression: MIT" in (about / "METADATA").read_text(encoding="utf-8")
    assert "the afdm-blocks contributors" in (about / "licenses/LICENSE").read_text()


def test_the_citation_is_of_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_the_wheel_runs_where_nothing_can_be_written_and_says_so(site):
    locked = isolated(read_only=["/tmp", "/var/tmp", site])
    command = [sys.executable, "-m", "afdm_blocks", "link", "--json", "--frames=20"]
    done = subprocess.run(
        # Without a search there is less to compile.
        [*locked, *command, "--equalizer=mmse", "--c1-index=3"],
        cwd=site,
        env={"PATH": os.environ["PATH"], "PYTHONPATH": str(site), "HOME": "/var/tmp/nobody"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["frames"] == 20
    lines = (line for line in done.stderr.splitlines() if not re.search("MS/s|done in", line))
    compiling, cache, temp = lines
    assert compiling == "Compiling kernels for this processor."
    assert cache.startswith("warning: each run compiles again") and "NUMBA_CACHE_DIR" in cache
    assert temp.startswith("warning: no temporary folder") and "TMPDIR" in temp
