"""What a run compiles, and in which processes."""

import json
import os
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from afdm_blocks.link import Transmitter
from tests.runtime.toys import until

#: As `sitecustomize.py`, this notes the process that has compiled each kernel.
NOTING = """
import os, pathlib
replace = pathlib.Path.replace

def noted(draft, target):
    if str(target).endswith(".kernel"):
        with open("compiled", "a") as log:
            log.write(f"{os.getpid()} {target.name}\\n")
    return replace(draft, target)

pathlib.Path.replace = noted
"""

SEND = """
import sys
from afdm_blocks import blocks, dsp, kinds
from afdm_blocks.runtime import Block, Flowgraph

class Count(Block):
    inputs = {"symbols": kinds.SYMBOLS}
    total = 0
    def prepare(self):
        with open("prepared", "a") as log:
            log.write("once")
    def process(self, frames):
        self.total += len(frames)
    def report(self):
        return {"total": self.total}

graph, count = Flowgraph(), Count()
graph.connect(blocks.BitSource(64, frames=10), blocks.QamMapper(4), count)
print(graph.run("processes")[count]["total"])
"""

RECEIVE = """
import json
from afdm_blocks.dsp.jit.cache import KernelCache
from afdm_blocks.link import Receiver

loaded, load = [], KernelCache.load_overload
def noted(self, *given):
    loaded.append(self._function.__name__)
    return load(self, *given)
KernelCache.load_overload = noted

def prepared(receiver):
    for block in receiver.graph.blocks.values():
        block.prepare()
    return list(loaded)

recording = prepared(Receiver("air.sigmf", "copy"))
assert Receiver("air.sigmf", "copy").run("inline").file == "written"
print(json.dumps([recording, list(loaded), prepared(Receiver("fifo", "copy"))]))
"""


def python(script, folder, **env):
    path = {"PYTHONPATH": os.pathsep.join([str(folder), *sys.path])}
    command, env = [sys.executable, "-c", script], os.environ | path | env
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.slow
def test_blocks_compile_side_by_side_and_a_users_block_is_prepared_once(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(NOTING)
    assert python(SEND, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) == 10
    lines = (tmp_path / "compiled").read_text().splitlines()
    processes, kernels = zip(*map(str.split, lines), strict=True)
    assert len(set(processes)) == len(set(kernels)) == len(kernels) == 2
    assert (tmp_path / "prepared").read_text() == "once"


@pytest.mark.slow
def test_a_launcher_that_is_killed_while_kernels_compile_leaves_no_process(tmp_path):
    command = [sys.executable, "-m", "afdm_blocks", "link"]
    with psutil.Popen(command, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}) as run:
        try:
            until(lambda: len(list(tmp_path.rglob("*.claim"))) > 2, 200)
            family = run.children(recursive=True)
        finally:
            run.kill()
    assert len(family) > 2
    until(lambda: not any(map(is_alive, family)), 60)
    assert not list(tmp_path.rglob("run-*.kernel"))  # The longest was not finished.


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.slow
def test_a_recording_needs_fewer_kernels_than_a_live_source(tmp_path):
    (tmp_path / "file").write_bytes(bytes(range(250)) * 30)
    Transmitter(tmp_path / "air.sigmf", tmp_path / "file", code="1/2").run("inline")
    os.mkfifo(tmp_path / "fifo")
    recording, after_run, live = python(RECEIVE, tmp_path)
    assert after_run == recording
    assert (recording.count("run"), live.count("run")) == (1, 2)
    assert {"cancel", "_mix", "_solve", "_filter", "_extrinsic"} <= set(live) - set(recording)
