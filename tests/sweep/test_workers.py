"""The same counts wherever the work runs, and whatever is killed on the way."""

import functools
import subprocess
import sys
import time

import psutil
import pytest

from afdm_blocks import sweep
from afdm_blocks.runtime import RunError
from afdm_blocks.sweep import job
from afdm_blocks.sweep.axes import read_axes
from afdm_blocks.sweep.parameter_grid import expand
from tests.sweep.support import CHANNEL, SMALL, STUDY


@functools.cache
def expected():
    points = sweep.run(workers=1, **STUDY).points
    assert [point.stop for point in points] == ["precision", "cap"]
    return points


def local_workers():
    return [child for child in psutil.Process().children() if "pools.local" in str(child.cmdline())]


def once_under_way(action):
    """A progress function that acts once, when some frames are in."""
    acted = []

    def progress(now):
        if now.frames and not acted:
            assert now.points_done < now.points
            acted.append(action())

    return progress, acted


@pytest.mark.slow
def test_two_workers_of_which_one_is_killed():
    progress, acted = once_under_way(lambda: local_workers()[0].kill())
    assert sweep.run(workers=2, progress=progress, **STUDY).points == expected()
    assert acted
    assert not local_workers()


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_a_workers_failure_is_passed_on(tmp_path):
    script = tmp_path / "study.py"
    # Only a worker looks at a job's version.
    script.write_text(
        "from afdm_blocks import sweep\n"
        "sweep.dispatch.Job = lambda *a, **k: sweep.job.Job(*a, **k, version='99')\n"
        "print('started')\n"
        "sweep.run(workers=2, channel='awgn', ebn0=0)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=600)
    assert done.stdout == "started\n"
    assert "RunError: A worker has afdm-blocks" in done.stderr


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:hold has no effect")
def test_dask_with_a_worker_killed_midway_and_a_file_that_the_workers_lack(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with distributed.LocalCluster(n_workers=0, processes=True, **options) as cluster:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
        command += ["--host=127.0.0.1", "--nthreads=1", "--no-dashboard"]
        command += [f"--local-directory={tmp_path / 'dask'}"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            deadline = time.monotonic() + 100
            while len(cluster.scheduler.workers) < 2:
                assert time.monotonic() < deadline
                time.sleep(0.05)
            progress, acted = once_under_way(workers[0].kill)
            assert sweep.run(scheduler=address, progress=progress, **STUDY).points == expected()
            assert acted

            monkeypatch.chdir(tmp_path)
            (tmp_path / "here.csv").write_text(CHANNEL)
            on_file = {**SMALL, "channel": "here.csv", "ebn0": 5, "max_frames": 100}
            there, here = (
                sweep.run(**on_file, **w) for w in ({"scheduler": address}, {"workers": 1})
            )
            assert there.points == here.points
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_without_dask_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match=r'pip install "\.\[dask\]"'):
        sweep.run(scheduler="inproc://unused", **STUDY)


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:port", "127.0.0.1"])
def test_a_malformed_address_is_refused_before_there_is_a_client(address, monkeypatch):
    monkeypatch.delattr(pytest.importorskip("distributed"), "Client")
    with pytest.raises(ValueError, match="tcp://HOST:PORT"):
        sweep.run(scheduler=address, **STUDY)


def test_a_worker_with_another_version_refuses():
    case = expand(read_axes(SMALL), False).cases[0]
    with pytest.raises(RunError, match="install 99 there"):
        job.measure_packed(*job.Job(case, 0, 1, version="99").pack())
