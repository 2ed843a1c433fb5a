"""Fresh Python processes that hold some sockets of this one. The user's script is not run again."""

from __future__ import annotations

import os
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from afdm_blocks.runtime.interrupts import TERMINATIONS, on_termination
from afdm_blocks.runtime.user_warnings import show_warnings_plainly

_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Without these glibc returns each batch's memory to the kernel, and faults it in again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(16 << 20), "MALLOC_TRIM_THRESHOLD_": str(32 << 20)}
#: These reach the whole process group, and are the launcher's to act on.
_LAUNCHERS = {signal.SIGINT, *TERMINATIONS}


def environment() -> dict[str, str]:
    """That of this process, with the settings for one that shares the cores with its like."""
    return {**_KEEP_MEMORY, **os.environ, **_ONE_THREAD}


def start(
    module: str, function: str, given: Sequence[socket.socket], others: Sequence[socket.socket]
) -> subprocess.Popen[bytes]:
    """Call the function there with the numbers of the `given` sockets. All are closed here.

    It also has the `others` under the numbers that they had, and the standard streams.
    """
    numbers = [end.fileno() for end in (*given, *others)]
    call = f"from {module} import {function}; {function}(*{numbers[: len(given)]})"
    command = [sys.executable, "-c", f"import sys; sys.path[:] = sys.argv[1:]; {call}"]
    env = environment()
    try:
        with _signals_held():
            return subprocess.Popen([*command, *map(str, sys.path)], env=env, **_passing(numbers))
    finally:
        for end in (*given, *others):
            end.close()


def settle() -> None:
    """The first thing that such a process does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    on_termination(lambda: None)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _LAUNCHERS)
    show_warnings_plainly()


def adopt(number: int) -> socket.socket:
    """The socket that was passed under this number. What a block starts does not inherit it."""
    end = socket.socket(fileno=number)
    end.set_inheritable(False)
    return end


def flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):
            stream.flush()


def leave(code: int) -> NoReturn:
    flush()
    os._exit(code)


@contextmanager
def _signals_held() -> Iterator[None]:
    """A new process inherits the mask, so that none can hit it before it has settled."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _LAUNCHERS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _passing(numbers: list[int]) -> dict[str, Any]:
    if sys.platform == "win32":
        for number in numbers:
            os.set_handle_inheritable(number, True)
        # With a list of handles, only the standard streams that are named are inherited.
        streams = {"stdin": sys.__stdin__, "stdout": sys.__stdout__, "stderr": sys.__stderr__}
        return {
            **streams,
            "startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": numbers}),
            "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP,  # Ctrl-C does not reach it.
        }
    return {"pass_fds": numbers}
