"""Starts fresh Python interpreters that inherit sockets. The user's script is not run again."""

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
#: These signals reach the whole process group, but only the launcher acts on them.
_STOP_SIGNALS = {signal.SIGINT, *TERMINATIONS}


def environment() -> dict[str, str]:
    """A worker's environment variables: ours, with one BLAS thread and malloc's thresholds."""
    return {**_KEEP_MEMORY, **os.environ, **_ONE_THREAD}


def start(
    module: str, function: str, given: Sequence[socket.socket], others: Sequence[socket.socket]
) -> subprocess.Popen[bytes]:
    """Start an interpreter that calls `function` with the descriptors of the `given` sockets.

    It also inherits the `others`, under the same descriptors, and the standard streams. All these
    sockets are closed in this process.
    """
    numbers = [end.fileno() for end in (*given, *others)]
    call = f"from {module} import {function}; {function}(*{numbers[: len(given)]})"
    command = [sys.executable, "-c", f"import sys; sys.path[:] = sys.argv[1:]; {call}"]
    env = environment()
    try:
        with _signals_blocked():
            return subprocess.Popen(
                [*command, *map(str, sys.path)], env=env, **_inheritance_options(numbers)
            )
    finally:
        for end in (*given, *others):
            end.close()


def init_process() -> None:
    """Set up a new process's signals and warnings. It is the first thing that the process does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    on_termination(lambda: None)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
    show_warnings_plainly()


def inherited_socket(number: int) -> socket.socket:
    """The socket with this inherited descriptor. A block's own subprocesses do not inherit it."""
    end = socket.socket(fileno=number)
    end.set_inheritable(False)
    return end


def flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):
            stream.flush()


def flush_and_exit(code: int) -> NoReturn:
    flush()
    os._exit(code)


@contextmanager
def _signals_blocked() -> Iterator[None]:
    """A new process inherits the mask, so that no signal reaches it before `init_process`."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _inheritance_options(numbers: list[int]) -> dict[str, Any]:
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
