import re
import subprocess
import sys
from pathlib import Path

import pytest

from afdm_blocks import cli


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
def test_a_full_disk_exits_1_with_one_line():
    command = [sys.executable, "-m", "afdm_blocks", "tune", "--channel", "awgn"]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, timeout=600)
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith("afdm: cannot write the result")


def test_ctrl_c_while_numpy_loads_gives_one_line():
    script = """
import sys
from afdm_blocks.cli import main

class Interrupt:
    def find_spec(self, name, *_):
        if name == "numpy":
            raise KeyboardInterrupt

sys.meta_path.insert(0, Interrupt())
main(["link"])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "afdm: aborted\n")


def test_the_help_lists_the_commands_and_imports_none_of_them():
    command = [sys.executable, "-X", "importtime", "-m", "afdm_blocks", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split()[-1] for line in done.stderr.splitlines()}
    assert "click" in imported and "numpy" not in imported
    folder = Path(cli.__file__).parent
    modules = {p.stem for p in folder.glob("*.py") if "\n@click.command(" in p.read_text("utf-8")}
    listed = re.findall(r"^  (\w+) ", done.stdout.partition("Commands:")[2], re.MULTILINE)
    assert set(listed) == modules
