import functools
import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from afdm_blocks import __version__, sweep
from afdm_blocks.sweep.axes import FIELDS
from tests.sweep.support import STUDY

QUICK = ["--channel", "awgn", "--subcarriers", "16", "--workers", "1"]


@pytest.mark.slow
def test_json_and_files(tmp_path, afdm):
    arguments = ["--ebn0", "-4:12:20", "--max-frames", 100, "--seed", 3, "--out", tmp_path]
    code, out, _ = afdm("sweep", *QUICK, *arguments, "--json")
    result = json.loads(out)
    assert (code, result.pop("out")) == (0, str(tmp_path))
    assert result == json.loads((tmp_path / "results.json").read_text())
    assert (result["version"], result["format"], result["settings"]["seed"]) == (
        __version__,
        1,
        [3],
    )
    assert set(result["settings"]) == set(FIELDS)
    noisy, _, clean = result["points"]
    assert (noisy["ebn0"], noisy["frames"], noisy["bits"]) == (-4, 100, 3200)
    assert noisy["ci_low"] < noisy["ber"] == noisy["bit_errors"] / 3200 < noisy["ci_high"]
    assert (noisy["stop"], clean["stop"], clean["ber"]) == ("precision", "cap", None)
    assert clean["ci_high"] > 0
    assert (tmp_path / "ber.png").read_bytes().startswith(b"\x89PNG")


def test_the_table_and_the_default_folder(tmp_path, afdm, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arguments = ["--waveform", "afdm,ofdm", "--equalizer", "zf,one-tap", "--frames", 50]
    code, out, err = afdm("sweep", *QUICK, *arguments)
    header, *rows = (line.split() for line in out.splitlines())
    assert (code, header[:4], len(rows)) == (0, ["waveform", "equalizer", "ebn0", "frames"], 3)
    assert rows[2][:8] == ["ofdm", "one-tap", "15", "50", "-", "0", "<", "2.30e-03"]
    (folder,) = tmp_path.iterdir()
    assert "Left out: the one-tap" in err
    assert folder.name in err


@pytest.mark.parametrize(
    "arguments",
    [
        ["--ebn0", "0:20"],
        ["--ebn0", "1", "--ebn0", "2"],
        ["--frames", "5", "--max-frames", "5"],
        ["--channel", "missing.csv"],
        ["--equalizer", "ep", "--semi-analytic"],
    ],
)
def test_a_mistake_exits_2_with_one_line(arguments, tmp_path, afdm):
    code, out, err = afdm("sweep", *arguments, "--out", tmp_path / "out")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert not (tmp_path / "out").exists()


LONGER = STUDY | {"max_frames": 800}


@functools.cache
def expected():
    return sweep.run(workers=1, **LONGER).points


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_ended_run_leaves_no_process_and_resumes(how, tmp_path):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in LONGER.items()]
    command = [sys.executable, "-m", "afdm_blocks", "sweep", *flags, "--workers=2", "--json"]
    log, deadline = tmp_path / "counts.log", time.monotonic() + 150
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, f"--out={tmp_path}"], process_group=0, **pipes) as run:
        try:
            while not (log.exists() and log.stat().st_size):
                assert run.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.01)
            workers = psutil.Process(run.pid).children()
            os.killpg(run.pid, how)
            # The workers share standard error, so it closes only when they have gone too.
            out, err = run.communicate(timeout=60)
        finally:
            run.kill()
    assert len(workers) == 2
    assert "Traceback" not in err
    if how == signal.SIGINT:
        assert run.returncode == 130
        assert json.loads(out)["points"][-1]["stop"] == "interrupted"
    kept = log.read_bytes()
    assert sweep.run(out=tmp_path, workers=1, **LONGER).points == expected()
    assert log.read_bytes().startswith(kept)
    assert log.stat().st_size > len(kept)


@pytest.mark.slow
def test_a_switch_is_a_flag_or_an_axis_and_matlab_gets_a_file(tmp_path, afdm):
    given = [
        "sweep",
        *QUICK[2:],
        "--equalizer=mmse",
        "--normalized-doppler=2",
        "--snr=5",
        "--frames=1e1",
    ]
    for number, (flag, values) in enumerate({"": [True], "=no,yes": [False, True]}.items()):
        more = ["--out", tmp_path / str(number), "--matlab", tmp_path / "r.mat"]
        out = afdm(*given, f"--integer-doppler{flag}", *more, "--json")[1]
        assert json.loads(out)["settings"]["integer_doppler"] == values
    assert (tmp_path / "r.mat").read_bytes().startswith(b"MATLAB 5.0")


@pytest.mark.slow
def test_the_printed_figure_and_the_table_for_pgfplots(tmp_path, afdm):
    arguments = ["sweep", *QUICK, "--ebn0", "0,4", "--frames", 50, "--out", tmp_path / "out"]
    for wrong in (["--ieee", tmp_path / "a.doc"], ["--pgfplots", tmp_path / "no" / "a.dat"]):
        assert afdm(*arguments, *wrong)[0] == 2
        assert not any(tmp_path.iterdir())
    assert afdm(*arguments, "--ieee", tmp_path / "a.pdf", "--pgfplots", tmp_path / "a.dat")[0] == 0
    assert b"/MediaBox [ 0 0 252 " in (tmp_path / "a.pdf").read_bytes()
    assert (tmp_path / "a.dat").read_text().split()[:3] == ["ebn0", "BER", "BER_low"]
