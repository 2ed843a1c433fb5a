"""`afdm gnuradio --install`, and the datagrams that its transmitter reads."""

import ast
import contextlib
import os
import re
import sys

import pytest

from afdm_blocks.air.transport.payload_io import DatagramReader

BLOCKS = ("transmitter", "receiver", "channel", "modulator", "demodulator")
FILES = {"afdm_gnuradio.py", *(f"afdm_{name}.block.yml" for name in BLOCKS)}


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("GRC_HIER_PATH", "XDG_STATE_HOME"):
        monkeypatch.delenv(name, raising=False)
    return tmp_path


def test_it_installs_where_companion_looks(afdm, home, monkeypatch):
    def installs_in(folder):
        code, out, _ = afdm("gnuradio", "--install")
        assert (code, {each.name for each in folder.iterdir()}) == (0, FILES)
        assert str(folder) in out and "GRC_BLOCKS_PATH" not in out

    installs_in(home / ".grc_gnuradio")
    (newer := home / ".local/state/gnuradio").mkdir(parents=True)
    installs_in(newer)
    monkeypatch.setenv("GRC_HIER_PATH", str(home / "named"))
    installs_in(home / "named")


def test_the_files_name_their_folder_and_this_interpreter(afdm, home, monkeypatch):
    monkeypatch.chdir(home)
    name = 'a "b" ${c}: #d\n\'é'
    for _ in range(2):
        code, out, _ = afdm("gnuradio", "--install", name)
        assert code == 0 and "GRC_BLOCKS_PATH" in out
    for block in BLOCKS:
        text = (home / name / f"afdm_{block}.block.yml").read_text("ascii")
        assert text.startswith(f"id: afdm_{block}\n")
        assert ast.literal_eval(re.search(r"append\((.*)\);", text)[1]) == str(home / name)
    module = (home / name / "afdm_gnuradio.py").read_text("ascii")
    assert ast.literal_eval(re.search("_PYTHONPATH = (.*)", module)[1])[0] == sys.executable


def test_mistakes_exit_2(afdm, home):
    (home / "file").touch()
    code, _, err = afdm("gnuradio", "--install", home / "file/blocks")
    assert code == 2 and err.startswith("afdm: cannot write to") and err.count("\n") == 1
    code, _, err = afdm("gnuradio")
    assert code == 2 and "--install [FOLDER]" in err and "--serve" not in err


@pytest.fixture
def stdin():
    """The writing end of a pipe that is standard input."""
    saved, (reader, writer) = os.dup(0), os.pipe()
    os.dup2(reader, 0)
    os.close(reader)
    with os.fdopen(writer, "wb", 0) as pipe:
        yield pipe
    os.dup2(saved, 0)
    os.close(saved)


@pytest.mark.parametrize(
    ("rest", "ending", "text"),
    [
        (b"", EOFError, None),
        (b"\0\2a", ValueError, "middle"),
        (b"\xff" * 65_537, ValueError, "most"),
    ],
    ids=["whole", "cut", "long"],
)
def test_datagrams_are_read_however_they_are_cut(stdin, rest, ending, text):
    reader = DatagramReader()
    for part in (b"\0", b"\3ab"):
        stdin.write(part)
        assert reader.read(0.01) is None
    stdin.write(b"c\0\0" + rest)
    stdin.close()
    assert [reader.read(5), reader.read(5)] == [b"abc", b""]
    with pytest.raises(ending, match=text):
        reader.read(5)
    with contextlib.suppress(ValueError, EOFError):
        reader.read(5)  # Lets its thread see the end, before standard input is restored.
