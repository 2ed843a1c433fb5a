"""Running a user's script as a real program."""

import os
import re
import subprocess
import sys
import textwrap
from contextlib import suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
PREAMBLE = """\
import json, sys
from pathlib import Path
from afdm_blocks.runtime import *
from tests.runtime.toys import *
"""


def listings(page):
    """The Python code on a page of the docs."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(r"```python\n(.*?)```", text, re.DOTALL)


class Script:
    """A script without a main guard, in a session of its own and with its own TMPDIR."""

    def __init__(self, folder, source, *args, prefix=(), temp="t"):
        self.temp = folder / temp
        self.temp.mkdir(parents=True, exist_ok=True)
        path = folder / "script.py"
        if not path.exists():
            path.write_text(PREAMBLE + textwrap.dedent(source))
        self.process = subprocess.Popen(
            [*prefix, sys.executable, path, *map(str, args)],
            cwd=folder,
            env={**os.environ, "PYTHONPATH": str(ROOT), "TMPDIR": str(self.temp)},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self.pid = self.process.pid

    def expect(self, word):
        """Read lines up to one that starts with `word`, and give the rest of it."""
        for line in self.process.stdout:
            if line.startswith(word):
                return line.removeprefix(word).strip()
        raise AssertionError(f"no {word!r} came:\n{self.process.stderr.read()}")

    def finish(self, seconds=20):
        """The rest of the output. It ends only when every process of the run has gone."""
        out, err = self.process.communicate(timeout=seconds)
        return self.process.returncode, out, err

    def survivors(self):
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if os.getsid(process.pid) == self.pid and process.status() != "zombie":
                    found.append(process)
        return found

    def kill(self):
        for process in self.survivors():
            with suppress(psutil.Error):
                process.kill()
        self.process.wait()
        self.process.stdout.close()
        self.process.stderr.close()
