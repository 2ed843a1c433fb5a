"""The parent process that spawns an interpreter for each group, where `fork` is not safe.

Each of those prepares its own blocks. Meanwhile it is on a leash, a socket to the keeper: it sends
its warnings there, so that one which several give is shown once, and it leaves if that is cut.
"""

from __future__ import annotations

import gc
import logging
import os
import pickle
import socket
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from threadpoolctl import threadpool_limits

from afdm_blocks.runtime.errors import RunError, failure_message
from afdm_blocks.runtime.launcher.interpreters import adopt, flush, leave, settle, start
from afdm_blocks.runtime.launcher.process_supervision import keeping, receive, take_job, work
from afdm_blocks.runtime.user_warnings import plain_warning, show_line
from afdm_blocks.runtime.workers.control import ControlSocket, pack


def main(line_number: int, job_number: int) -> NoReturn:
    """Take the job from its socket and run it. The launcher is at the other end of the line."""
    line, job = take_job(line_number, job_number)
    groups = [[adopt(number) for number in each.values()] for each in job.groups]
    spawned: list[_Spawned] = []
    shown: dict[str, _Spawned] = {}

    def cut_leashes() -> None:
        for each in spawned:
            each.leash.hang_up()

    with keeping(line, job, cut_leashes) as (ipc, children):
        for numbers, controls in zip(job.groups, groups, strict=True):
            spawned.append(_Spawned(controls, pickle.dumps((job, numbers, ipc)), shown))
            children[spawned[-1]] = list(numbers)
    leave(0)


class _Spawned:
    """`shown` has the warnings of all the children, each with the first that gave it."""

    def __init__(
        self, controls: list[socket.socket], orders: bytes, shown: dict[str, _Spawned]
    ) -> None:
        near, far = socket.socketpair()
        self.leash, self._orders, self._shown = ControlSocket(near), orders, shown
        self._process = start(__name__, "child", [far], controls)

    def wait(self) -> int:
        self.leash.send(self._orders)
        self._orders = b""
        while (messages := self.leash.receive()) is not None:
            for message in messages:
                if self._shown.setdefault(message["text"], self) is self:
                    show_line(message["text"])
        return self._process.wait()

    def kill(self) -> None:
        self._process.kill()
        self.leash.socket.shutdown(socket.SHUT_RDWR)  # What it has forked may hold the other end.


def child(leash_number: int) -> NoReturn:
    """The life of a spawned process."""
    settle()
    leash = ControlSocket(adopt(leash_number))
    job, numbers, ipc = receive(leash.socket)
    controls = {name: adopt(number) for name, number in numbers.items()}
    try:
        with _on_leash(leash):
            plan = job.load(controls, lambda _: None)
    except RunError as failure:
        ControlSocket(next(iter(controls.values()))).send(pack(failure_message(failure)))
        leave(0)
    threadpool_limits(1)
    flush()
    gc.freeze()
    work(plan, controls, ipc)


@contextmanager
def _on_leash(leash: ControlSocket) -> Iterator[None]:
    loaded = threading.Event()

    def watch() -> None:
        leash.receive()
        if not loaded.is_set():
            os._exit(1)

    def pass_on(text: str) -> bool:
        leash.send(pack({"text": text}))
        return False

    def is_ours(record: logging.LogRecord) -> bool:
        return record.levelno < logging.WARNING or pass_on(record.getMessage())

    def warn(message: Warning | str, *_: object, **__: object) -> None:
        pass_on(plain_warning(message))

    threading.Thread(target=watch, daemon=True).start()
    log, show = logging.getLogger("afdm_blocks"), warnings.showwarning
    log.addFilter(is_ours)
    warnings.showwarning = warn
    try:
        yield
    finally:
        loaded.set()
        warnings.showwarning = show
        log.removeFilter(is_ours)
        leash.hang_up()
