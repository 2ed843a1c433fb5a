import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from tests.known import CHANNELS


def test_json_is_one_object_with_the_fixed_keys(afdm):
    code, out, _ = afdm("link", "--frames", 100, "--ebn0", -2, "--channel", "awgn", "--json")
    result = json.loads(out)
    assert code == 0
    assert (result["frames"], result["bits"], result["frames_lost"]) == (100, 51200, 0)
    assert (
        result["ber"]
        == result["bit_errors"] / 51200
        == pytest.approx(result["predicted_ber"], 0.05)
    )
    assert result["samples_per_second"] == pytest.approx(25600 / result["seconds"])


def test_the_summary_reads_well(afdm):
    code, out, _ = afdm(
        "link", "--frames", 20, "--ebn0", 40, "--placement", "inline", "--widths", "2,2,2"
    )
    assert code == 0
    for words in (
        "prefix 6, 4-QAM",
        "ntn-3tap, 1 realization,",
        "fixed controller",
        "0 lost",
        "predicted",
    ):
        assert words in out


@pytest.mark.slow
def test_tune_gives_widths_in_the_order_of_the_rows(afdm, tmp_path):
    file = CHANNELS["mild"].write(tmp_path)
    header, *rows = file.read_text().splitlines()
    file.write_text("\n".join([header, *rows[1:], rows[0]]))
    result = json.loads(afdm("tune", "--channel", file, "--json")[1])
    assert (result["c1_index"], result["widths"]) == (3, [7, 3, 4])
    assert result["predicted_ber"] == pytest.approx(CHANNELS["mild"].lc_bmmse[0], 1e-3)
    assert "7,3,4 (band 16)" in afdm("tune", "--channel", file)[1]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--ebn0 nan", "ebn0 must be a finite"),
        ("--ebn0 x", "--ebn0"),
        ("--qam 8", "4, 16, 64, 256"),
        ("--subcarriers 100000", "from 8 to 4096"),
        ("--frames 0", "frames must"),
        ("--batch 1000000", "batch"),
        ("--prefix 300", "prefix must"),
        ("--seed -1", "seed must"),
        ("--band 2", "need a band of"),
        ("--band 256", "band must"),
        ("--widths 4,x", "such as 4,7,3"),
        ("--widths 4,4", "give 3 widths"),
        ("--c1-index 999", "c1 index must"),
        ("--controller fcda --c1-index 2", "fixed controller"),
        ("--equalizer best", "lc-bmmse, mmse"),
        ("--channel nowhere.csv", "nowhere.csv"),
        ("--speed inf", "speed"),
        ("--spacing 0", "spacing"),
        ("--carrier-offset nan", "carrier offset"),
        ("--no-such-flag", "--no-such-flag"),
    ],
)
def test_a_mistake_exits_2_with_one_line(afdm, flags, cause):
    code, out, err = afdm("link", *flags.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err


@pytest.fixture
def running(tmp_path):
    """An endless link whose frames flow, and its processes. None may outlive the test."""
    command = [sys.executable, "-m", "afdm_blocks", "link", "--endless", "--realtime", "--json"]
    options = {"env": os.environ | {"TMPDIR": str(tmp_path)}, "start_new_session": True}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **options, **pipes) as launcher:
        try:
            next(line for line in launcher.stderr if " frames " in line and line[0] != "0")
            family = psutil.Process(launcher.pid).children(recursive=True)
            yield launcher, family
        finally:
            launcher.kill()
    deadline = time.monotonic() + 10
    while any(map(is_alive, family)):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert not list(tmp_path.iterdir())


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
def test_ctrl_c_prints_the_result_so_far(running):
    launcher, _ = running
    os.killpg(launcher.pid, signal.SIGINT)
    result = json.loads(launcher.communicate(timeout=30)[0])
    assert (launcher.returncode, result["interrupted"], result["frames_lost"]) == (0, True, 0)
    assert result["frames"] > 0


def test_a_killed_block_is_named_and_exits_1(running):
    launcher, family = running
    max(family, key=lambda process: process.cpu_times().user * (not process.children())).kill()
    out, err = launcher.communicate(timeout=5)
    assert (launcher.returncode, out) == (1, "")
    assert err.splitlines()[-1].split()[1] in ("Equalizer", "Controller")


@pytest.mark.slow
def test_a_killed_launcher_leaves_nothing(running):
    launcher, family = running
    assert len(family) >= 10
    launcher.kill()


def test_the_summary_and_the_json_say_what_ran_and_what_to_doubt(afdm):
    flags = [
        "link",
        "--frames=1e1",
        "--placement=INLINE",
        "--equalizer=MMSE",
        "--snr=10",
        "--c1=1/512",
    ]
    out, err = afdm(*flags, "--max-doppler=2", "--spacing=30 kHz")[1:]
    result = json.loads(afdm(*flags, "--max-doppler=2", "--json")[1])
    assert err.count("warning: max_doppler is 2 Hz") == 1
    for words in (
        "7.68 MS/s",
        "spacing 30 kHz",
        "up to 2 Hz",
        "c1 = 1/512, c2 = 1/512",
        "Es/N0 10 dB",
    ):
        assert words in out
    assert "max_doppler is 2 Hz" in result["warnings"][0]
    assert "in fact ocdm" in result["notes"][0] and result["notes"][0] in err
    assert result["fer"] == result["frame_errors"] / 10


@pytest.mark.parametrize("command", ["link", "tune", "sweep"])
def test_help_has_the_common_flags_first(afdm, command):
    text = afdm(command, "--help")[1]
    assert text.index("Common:") < text.index("--esn0, --snr") < text.index("Channel:")
    assert text.index("Channel:") < text.index("--integer-doppler") < text.index("Receiver:")


@pytest.mark.slow
def test_a_coded_link_gives_its_raw_ber_and_its_goodput(afdm):
    given = ("link", "--equalizer", "mmse", "--channel", "awgn", "--frames", 50, "--ebn0", 5)
    result = json.loads(afdm(*given, "--code", 0.5, "--turbo", 2, "--json")[1])
    assert (result["bits"], result["fer"], result["turbo_rounds"]) == (50 * 256, 0, 0)
    assert result["raw_ber"] == pytest.approx(0.0377, rel=0.15)
    assert result["goodput"] == pytest.approx(3.84e6)
    _, out, _ = afdm(*given, "--code", "3/4", "--placement", "inline")
    assert "3/4, 1 codeword of (384, 512) a frame" in out
    assert "5.76 Mbit/s, or 1.500 bit/s/Hz" in out
    code, _, error = afdm(*given, "--code", "3/2")
    assert (code, "between 0 and 1" in error) == (2, True)
