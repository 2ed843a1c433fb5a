"""`afdm keys`, the operator's flags of `afdm link`, and warnings."""

import json
import signal
import socket
import subprocess
import sys
from urllib.request import ProxyHandler, build_opener

import pytest

LINK = [sys.executable, "-m", "afdm_blocks", "link", "--json"]
QUICK = ["link", "--frames=50", "--placement=inline", "--json"]


def refusal(afdm, *args):
    code, _, error = afdm(*args)
    assert code == 2 and error.count("\n") == 1
    return error


def test_keys_are_private_and_never_overwritten(afdm, tmp_path):
    assert afdm("keys", "tx", "rx", "--out", tmp_path)[0] == 0
    assert (tmp_path / "tx.key_secret").stat().st_mode & 0o077 == 0
    assert "already exists" in refusal(afdm, "keys", "tx", "--out", tmp_path)
    assert "letters" in refusal(afdm, "keys", "a/b", "--out", tmp_path)
    assert "cannot write" in refusal(afdm, "keys", "tx", "--out", tmp_path / "rx.key")


def test_bad_replicas_and_ports_are_named(afdm):
    assert "replicas must be" in refusal(afdm, *QUICK, "--replicas=0")
    assert "port must be" in refusal(afdm, *QUICK, "--scope-port=70000")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"{port} (address already in use)" in refusal(afdm, *QUICK, f"--scope-port={port}")


@pytest.mark.slow
def test_without_bokeh_the_page_says_how_to_install_it():
    code = "import sys; sys.modules['bokeh'] = None; from afdm_blocks.cli import main; main()"
    run = subprocess.run([sys.executable, "-c", code, "link", "--scope"], capture_output=True)
    assert run.returncode == 2 and run.stderr.count(b"\n") == 1
    assert b'pip install ".[scope]"' in run.stderr


def test_with_the_page_a_link_ends_at_the_frames_that_were_asked_for(afdm):
    code, out, _ = afdm(*QUICK, "--scope", "--scope-port=0")
    assert (code, json.loads(out)["frames"]) == (0, 50)


@pytest.mark.slow
def test_with_the_page_a_link_runs_until_ctrl_c():
    command = [*LINK, "--scope", "--scope-port=0", "--subcarriers=16", "--channel=awgn"]
    with subprocess.Popen(command, stdout=-1, stderr=-1, text=True) as run:
        try:
            url = run.stderr.readline().split()[-1]
            assert b"AFDM scope" in build_opener(ProxyHandler({})).open(url, timeout=60).read()
            while int(run.stderr.readline().split()[0].replace(",", "")) <= 50_000:
                pass
            run.send_signal(signal.SIGINT)
            out, err = run.communicate(timeout=60)
        finally:
            run.kill()
    assert run.returncode == 0 and "Traceback" not in err
    assert json.loads(out)["interrupted"] and json.loads(out)["frames_lost"] == 0


@pytest.mark.slow
def test_warnings_of_the_command_and_of_its_workers_are_plain_lines(tmp_path):
    file = tmp_path / "paths.csv"
    file.write_text("delay,doppler,gain_re,gain_im,colour\n0,0,1,0,red\n4,0,0.5,0,blue\n")
    flags = ["--channel", file, "--prefix=1", "--frames=10"]
    run = subprocess.run([*LINK, *flags], capture_output=True, text=True, check=True)
    lines = (line for line in run.stderr.splitlines() if "MS/s" not in line)
    own, workers = (line for line in lines if not line.startswith(("Note: ", "Compiling")))
    assert own.startswith("warning: channel file") and "colour" in own
    assert workers.startswith("warning: the channel needs a prefix of 4") and ".py" not in workers
