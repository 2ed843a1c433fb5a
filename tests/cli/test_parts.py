import json

import pytest

SMALL = ["--subcarriers=32", "--hold=16", "--ebn0=8", "--frames=64"]
OWN = "tests.parts.own"


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(
        f"from {OWN} import *\n"
        "QUIETER = {'after modulator': Gain}\n"
        "def broken(y, state):\n"
        "    return y.no_such_thing\n"
    )


def printed(afdm, *args):
    code, out, err = afdm(*args, "--json")
    assert code == 0, err
    return json.loads(out)


@pytest.mark.slow
def test_link_and_sweep_take_files_modules_and_parameters(afdm, mine):
    ours = printed(afdm, "link", *SMALL, "--equalizer=mmse", "--c1-index=3", "--placement=inline")
    flags = [*SMALL, f"--controller={OWN}:rule", "--param=controller.k=3"]
    theirs = printed(afdm, "link", *flags, "--equalizer=mine.py:lmmse")
    more = [
        "--equalizer=mmse,mine.py:lmmse",
        "--blocks=mine.py:QUIETER",
        "--param=blocks.db=0:-9:-9",
    ]
    points = printed(afdm, "sweep", *flags, *more, "--workers=1")["points"]
    assert [(each["equalizer"], each["blocks__db"]) for each in points[1:3]] == [
        ("mmse", -9),
        ("lmmse", 0),
    ]
    assert (
        ours["bit_errors"]
        == theirs["bit_errors"]
        == points[0]["bit_errors"]
        == points[2]["bit_errors"]
    )
    assert points[1]["bit_errors"] > 2 * ours["bit_errors"]


def test_the_summaries_name_the_parts(afdm, mine):
    parts = ["--waveform=mine.py:Matrix", "--channel=mine.py:two_rays", "--equalizer=mine.py:lmmse"]
    out = afdm("link", *SMALL, *parts, "--placement=inline")[1]
    assert all(words in out for words in ("Matrix, N = 32", "two_rays, 4 realizations", "lmmse, "))
    tuned = printed(
        afdm, "tune", *parts[1:], "--controller=mine.py:rule", "--param=controller.k=2.5"
    )
    assert (tuned["c1_index"], tuned["predicted_ber"]) == (2.5, None)


def test_rx_takes_an_equalizer(afdm, mine):
    printed(afdm, "tx", "--to=air.cf32", "--frames=16", "--subcarriers=64", "--placement=inline")
    rx = ["rx", "--from=air.cf32", "--equalizer=mine.py:lmmse", "--placement=inline"]
    found = printed(afdm, *rx, "--param=equalizer.loading=2")
    assert (found["frames"], found["bit_errors"]) == (16, 0)
    assert "the equalizer broken" in afdm(*rx, "--equalizer=mine.py:broken")[2]


@pytest.mark.slow
def test_a_failure_exits_1_after_the_users_traceback(afdm, mine):
    code, out, err = afdm("link", *SMALL, "--equalizer=mine.py:broken")
    assert (code, out) == (1, "")
    assert "return y.no_such_thing" in err
    assert "the equalizer broken raised AttributeError" in err.splitlines()[-1]


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--equalizer=missing.py:mine", "cannot read missing.py"),
        ("--equalizer=mine.py:brokn", "has no brokn: it defines broken"),
        ("--equalizer=no.such.module:mine", "there is no module no.such.module"),
        ("--equalizer=mine.py", "FILE.py:NAME"),
        ("--equalizer=mine.py:SMALL", "a function of (y, state)"),
        ("--param=damping=1", "equalizer.damping=0.5"),
        ("--param=equalizer.damping=1", "no parameter 'damping'"),
    ],
)
def test_a_mistake_exits_2_with_one_line(afdm, mine, flag, words):
    code, out, err = afdm("link", flag)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert words in err
