"""Other machines, as this one can stand in for them."""

import functools
import shlex
import shutil
import subprocess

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
