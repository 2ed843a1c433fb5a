"""A container's quota, a folder without locks, and the ways of Windows."""

import errno
import fcntl
import os
import sys
from pathlib import Path

import numpy as np
import pytest

from afdm_blocks import sweep
from afdm_blocks.cores import cores
from afdm_blocks.sweep.store import locked
from tests.machines import hold_open

SMALL = {"channel": "awgn", "subcarriers": 16, "ebn0": 3, "frames": 8, "workers": 1}


def version1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "100000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 8),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "6400000 100000"}, 8),
        ("0::/", {"cpu.max": "nonsense"}, 8),
        ("0::/job/step", {"job/cpu.max": "100000 50000", "job/step/cpu.max": "max 100000"}, 2),
        ("0::/job", {"other/cpu.max": "100000 100000"}, 8),
        ("4:cpu,cpuacct:/docker/abc\n0::/", version1("cpu,cpuacct", "50000"), 1),
        ("1:cpu:/job\n3:cpuset:/", version1("cpu/job", "400000") | version1("cpu", "-1"), 4),
        ("", {}, 8),
    ],
)
def test_the_workers_are_no_more_than_the_quota(tmp_path, monkeypatch, groups, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8))
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": groups, **named}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cores(tmp_path) == expected


@pytest.mark.slow
def test_without_fcntl_a_folder_still_takes_one_sweep_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    with locked(tmp_path, None), pytest.raises(ValueError, match="another sweep is running"):
        sweep.run(out=tmp_path, **SMALL)
    assert sweep.run(out=tmp_path, **SMALL).points[0].frames == 8


@pytest.mark.slow
def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.warns(UserWarning, match="cannot be locked"):
        assert sweep.run(out=tmp_path, **SMALL).points[0].frames == 8


@pytest.mark.slow
def test_a_table_that_another_program_holds_open_gets_a_warning(tmp_path, monkeypatch):
    sweep.run(out=tmp_path, **SMALL)
    (table := tmp_path / "results.csv").write_text("earlier")
    hold_open(monkeypatch, table)
    with pytest.warns(UserWarning, match="results.csv is still an earlier run's"):
        results = sweep.run(out=tmp_path, **SMALL)
    assert "results.csv" in results.warnings[-1] and table.read_text() == "earlier"
    assert sweep.load(tmp_path).points == results.points and (tmp_path / "ber.png").exists()


@pytest.mark.slow
def test_no_thread_of_a_worker_reads_its_standard_input():
    def zero_forcing(y, state):
        assert os.path.samestat(os.fstat(0), Path(os.devnull).stat())
        return np.linalg.solve(state.matrices(), y[..., None])[..., 0]

    assert sweep.run(equalizer=zero_forcing, **SMALL | {"workers": 2}).points[0].frames == 8
