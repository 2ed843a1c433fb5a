"""Other machines, as this one can stand in for them."""

import errno
import functools
import os
import shlex
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

from afdm_blocks.runtime import stdio
from tests.requirements import require


def isolated(*commands, read_only=()):
    """The words before a command that run it with mounts of its own, which even root must obey."""
    require(_can_mount(), "mount namespaces (unshare --map-root-user --mount)")
    quoted = [shlex.quote(str(folder)) for folder in read_only]
    locks = [f"mount --bind {each} {each} && mount -o remount,bind,ro {each}" for each in quoted]
    script = " && ".join([*commands, *locks, 'cd "$(pwd)"', 'exec "$@"'])
    return ["unshare", "--map-root-user", "--mount", "sh", "-c", script, "sh"]


@functools.cache
def _can_mount():
    trial = ["unshare", "--map-root-user", "--mount", "mount", "-t", "tmpfs", "none", "/tmp"]
    return (
        bool(shutil.which("unshare")) and not subprocess.run(trial, capture_output=True).returncode
    )


def hold_open(monkeypatch, path):
    """As on Windows while another program has the file open: it cannot be replaced."""
    replace = Path.replace

    def refuse(draft, target):
        if target == path:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", refuse)


def break_pipes_as_windows(monkeypatch):
    """There, a write to a pipe whose reader has left fails with EINVAL."""
    write = os.write

    def invalid(descriptor, data):
        try:
            return write(descriptor, data)
        except BrokenPipeError:
            raise OSError(errno.EINVAL, "Invalid argument") from None

    monkeypatch.setattr(os, "write", invalid)
    monkeypatch.setattr(stdio, "sys", SimpleNamespace(platform="win32"))


#: As `sitecustomize.py`, this takes from every Python process what Windows lacks.
NOT_POSIX = """
import os, select, signal, socket, sys
import subprocess  # It is written for Windows there, and needs these here.

sys.modules.update(dict.fromkeys(["fcntl", "termios", "resource"]))
del os.fork, os.sched_getaffinity, os.killpg, select.poll
del signal.pthread_sigmask, signal.SIGHUP, signal.SIGCHLD
pair, unix = socket.socketpair, socket.AF_UNIX
socket.socketpair = lambda: pair(unix)
del socket.AF_UNIX
"""
