import json
import shutil
import subprocess
import sys

import pytest

from tests.runtime.scripts import ROOT

COMMAND = [sys.executable, ROOT / "flowgraphs/two_hosts.py", "--frames=6000"]


@pytest.mark.slow
def test_two_namespaces_give_the_counts_of_one_host(namespaces, tmp_path):
    keys = [sys.executable, "-m", "afdm_blocks", "keys", "tx", "rx"]
    told = subprocess.run(keys, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    commands = {"whole": COMMAND}
    for part, line in zip(("tx", "rx"), told.splitlines(), strict=True):
        # Each host gets only the files that the command told of.
        (tmp_path / part).mkdir()
        for file in line.split(": ")[1].split():
            shutil.copy(tmp_path / file, tmp_path / part)
        flags = [part, "--address=10.77.0.2:5600", f"--keys={tmp_path / part}"]
        commands[part] = ["ip", "netns", "exec", namespaces[part], *COMMAND, *flags]
    runs = {name: subprocess.Popen(each, stdout=subprocess.PIPE) for name, each in commands.items()}
    try:
        whole, tx, rx = (json.loads(run.communicate(timeout=600)[0]) for run in runs.values())
    finally:
        for run in runs.values():
            run.kill()
    assert tx == {"frames_sent": 6000}
    for count in ("frames", "bits", "bit_errors", "frame_errors", "frames_lost"):
        assert rx[count] == whole[count]
    assert (rx["frames"], rx["frames_lost"]) == (6000, 0) and rx["bit_errors"] > 1000


@pytest.mark.slow
def test_a_mistake_is_told_in_one_line(tmp_path):
    run = subprocess.run([*COMMAND, "rx", "--keys", tmp_path], capture_output=True, text=True)
    assert run.returncode == 1 and run.stderr.count("\n") == 1 and "afdm keys" in run.stderr
