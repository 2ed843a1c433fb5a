"""The two kinds of parent process, which start a child for each group of blocks.

The fork server is a fresh interpreter, so no thread or ZeroMQ context exists when it forks. Its
children share its modules and compiled kernels. Where `fork` is not safe, interpreters are spawned,
and each prepares its own blocks. Meanwhile it sends its warnings to the parent, so that one which
several children give is shown once, and it exits if the parent hangs up.
"""

from __future__ import annotations

import logging
import os
import pickle
import signal
import socket
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from afdm_blocks.runtime.errors import RunError, failure_message
from afdm_blocks.runtime.launcher import process_supervision as supervision
from afdm_blocks.runtime.launcher.interpreters import (
    flush,
    flush_and_exit,
    inherited_socket,
    init_process,
    start,
)
from afdm_blocks.runtime.user_warnings import plain_warning, show_line
from afdm_blocks.runtime.workers.control import ControlSocket, pack


def fork_children(launcher_fd: int, request_fd: int) -> NoReturn:
    """Receive the launcher's request, fork the children, and supervise them."""
    launcher, request = supervision.receive_request(launcher_fd, request_fd)
    groups = [
        {name: inherited_socket(number) for name, number in each.items()} for each in request.groups
    ]
    names = {name for group in groups for name in group}
    try:
        with supervision.exit_on_hang_up(launcher):
            plan = request.load(
                names, lambda name: launcher.tell("preparing", name=name), may_fork=True
            )
    except RunError as failure:
        launcher.send(pack(failure_message(failure)))
        flush_and_exit(0)
    with supervision.supervising(launcher, request) as (ipc, children):
        flush()
        while groups:
            own = groups.pop(0)
            if (pid := os.fork()) == 0:
                for end in (launcher.socket, *(end for other in groups for end in other.values())):
                    end.close()
                supervision.run_group(plan, own, ipc)
            children[_Forked(pid)] = list(own)
            for end in own.values():
                end.close()
    flush_and_exit(0)


class _Forked:
    def __init__(self, pid: int) -> None:
        self._pid = pid

    def wait(self) -> int:
        return os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])

    def kill(self) -> None:
        os.kill(self._pid, signal.SIGKILL)


def spawn_children(launcher_fd: int, request_fd: int) -> NoReturn:
    """Receive the launcher's request, spawn the children, and supervise them."""
    launcher, request = supervision.receive_request(launcher_fd, request_fd)
    groups = [[inherited_socket(number) for number in each.values()] for each in request.groups]
    spawned: list[_Spawned] = []
    shown: dict[str, _Spawned] = {}

    def hang_up_on_children() -> None:
        for each in spawned:
            each.control.hang_up()

    with supervision.supervising(launcher, request, hang_up_on_children) as (ipc, children):
        for numbers, controls in zip(request.groups, groups, strict=True):
            spawned.append(_Spawned(controls, pickle.dumps((request, numbers, ipc)), shown))
            children[spawned[-1]] = list(numbers)
    flush_and_exit(0)


class _Spawned:
    """A child process. `shown` maps each warning so far to the first child that gave it."""

    def __init__(
        self, controls: list[socket.socket], request: bytes, shown: dict[str, _Spawned]
    ) -> None:
        near, far = socket.socketpair()
        self.control, self._request, self._shown = ControlSocket(near), request, shown
        self._process = start(__name__, "child", [far], controls)

    def wait(self) -> int:
        self.control.send(self._request)
        self._request = b""
        while (messages := self.control.receive()) is not None:
            for message in messages:
                if self._shown.setdefault(message["text"], self) is self:
                    show_line(message["text"])
        return self._process.wait()

    def kill(self) -> None:
        self._process.kill()
        self.control.socket.shutdown(socket.SHUT_RDWR)  # Its own children may hold the other end.


def child(parent_fd: int) -> NoReturn:
    """The main function of a spawned process."""
    init_process()
    parent = ControlSocket(inherited_socket(parent_fd))
    request, numbers, ipc = supervision.receive(parent.socket)
    controls = {name: inherited_socket(number) for name, number in numbers.items()}
    try:
        with _warnings_sent_to(parent), supervision.exit_on_hang_up(parent):
            plan = request.load(controls, lambda _: None)
    except RunError as failure:
        ControlSocket(next(iter(controls.values()))).send(pack(failure_message(failure)))
        flush_and_exit(0)
    flush()
    supervision.run_group(plan, controls, ipc)


@contextmanager
def _warnings_sent_to(parent: ControlSocket) -> Iterator[None]:
    def forward(text: str) -> bool:
        parent.tell("warning", text=text)
        return False

    def show_here(record: logging.LogRecord) -> bool:
        return record.levelno < logging.WARNING or forward(record.getMessage())

    def warn(message: Warning | str, *_: object, **__: object) -> None:
        forward(plain_warning(message))

    log, show = logging.getLogger("afdm_blocks"), warnings.showwarning
    log.addFilter(show_here)
    warnings.showwarning = warn
    try:
        yield
    finally:
        warnings.showwarning = show
        log.removeFilter(show_here)
        parent.hang_up()
