"""The commands as a scheduler ends them, and on a system that is not POSIX."""

import json
import os
import pty
import signal
import subprocess
import sys
import time

import pytest

from tests.machines import NOT_POSIX
from tests.runtime.toys import until

AFDM = [sys.executable, "-m", "afdm_blocks"]
SMALL = ["--subcarriers=16", "--channel=awgn"]


@pytest.fixture
def launch(tmp_path):
    started = []

    def start(*words, prefix=(), **streams):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
        command = [*prefix, *AFDM, *words]
        started.append(subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **streams))
        return started[-1]

    yield start
    for each in started:
        with each:
            each.kill()


def terminate(run):
    """As `timeout` does: the command first, and then its whole group."""
    run.terminate()
    time.sleep(0.002)
    os.killpg(run.pid, signal.SIGTERM)
    out, err = run.communicate(timeout=60)
    assert b"Traceback" not in err
    return run.returncode, json.loads(out)


@pytest.mark.slow
def test_sigterm_gives_the_result_of_a_link(launch):
    run = launch("link", "--endless", "--json", *SMALL)
    next(line for line in run.stderr if b"frames  BER" in line)
    code, result = terminate(run)
    assert (code, result["interrupted"], result["frames_lost"]) == (0, True, 0)
    assert result["frames"] > 0


@pytest.mark.slow
def test_sigterm_leaves_a_sweep_with_its_results(launch, tmp_path):
    run = launch("sweep", *SMALL, "--ebn0=3", "--frames=1e9", "--workers=2", "--out=.", "--json")
    until(lambda: any(path.stat().st_size for path in tmp_path.glob("counts.log")), 200)
    code, result = terminate(run)
    stored = json.loads((tmp_path / "results.json").read_text())
    assert code == 130 and stored["points"][0]["frames"] == result["points"][0]["frames"]


@pytest.mark.slow
def test_a_recording_is_finished_when_its_terminal_closes(launch, tmp_path):
    screen, terminal = pty.openpty()
    words = ("tx", "--endless", "--to=air.cf32")
    run = launch(*words, stdin=terminal, stdout=terminal, stderr=terminal)
    os.close(terminal)
    seen = b""
    while b"bursts" not in seen:
        seen += os.read(screen, 4096)
    os.close(screen)
    time.sleep(0.3)  # A shell passes the signal on a little later, and progress is shown meanwhile.
    os.killpg(run.pid, signal.SIGHUP)
    assert run.wait(60) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"air.cf32", "air.cf32.sigmf-meta"}
    (tmp_path / "air.cf32").unlink()  # It is large.


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    "commands",
    [
        ["--help", "keys tx rx", "tune --json"],
        ["link --json"],
        ["sweep --json --frames=64 --ebn0=5,10"],
        ["tx --json --to=air.cf32", "rx --json --from=air.cf32"],
    ],
    ids=lambda commands: commands[-1].split()[0],
)
def test_without_fork_fcntl_or_ipc_the_commands_give_the_same(commands, tmp_path):
    def timeless(pairs):
        return {k: v for k, v in pairs if "second" not in k and k != "real_time"}

    def answers(folder, env):
        folder.mkdir()
        for words in map(str.split, commands):
            done = subprocess.run([*AFDM, *words], cwd=folder, env=env, capture_output=True)
            assert done.returncode == 0, done.stderr.decode()
            is_json = "--json" in words
            yield json.loads(done.stdout, object_pairs_hook=timeless) if is_json else done.stdout

    (tmp_path / "sitecustomize.py").write_text(NOT_POSIX)
    path = os.pathsep.join([str(tmp_path), *sys.path])
    bare = list(answers(tmp_path / "bare", os.environ | {"PYTHONPATH": path}))
    assert bare == list(answers(tmp_path / "usual", os.environ))
    # This shows that the stand-in was in force.
    assert bool(list(tmp_path.glob("bare/*/sweep.lock"))) == commands[0].startswith("sweep")
