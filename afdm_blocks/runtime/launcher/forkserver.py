"""The process that loads the blocks once, forks a process for each group, and outlives them.

It is a fresh interpreter, so the user's script is not run again and no thread or ZeroMQ context
exists when it forks. The children share its imported modules and compiled kernels.
"""

from __future__ import annotations

import gc
import logging
import os
import pickle
import select
import shutil
import signal
import socket
import sys
import tempfile
import threading
import time
import traceback
from contextlib import suppress
from typing import NoReturn

from threadpoolctl import threadpool_limits

from afdm_blocks.runtime.errors import RunError, blame, failure_message
from afdm_blocks.runtime.notices import show_warnings_plainly
from afdm_blocks.runtime.planning.plan import Plan
from afdm_blocks.runtime.workers.agent import Agent
from afdm_blocks.runtime.workers.control import GRACE, Bell, Line, pack
from afdm_blocks.runtime.workers.worker import Crew

#: A Unix socket's path holds about 100 bytes, of which the folder and the file take 25.
_LONGEST_TEMP_PATH = 70


def main(line_fd: int, pipe_fd: int) -> NoReturn:
    """Read the job from the pipe and run it. The launcher is at the other end of the line."""
    # Ctrl-C reaches the whole process group, and it is the launcher's to act on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
    show_warnings_plainly()
    line = Line(_adopt(line_fd))
    try:
        plan, controls = _load(line, pipe_fd)
    except RunError as failure:
        line.send(pack(failure_message(failure)))
        _exit(0)
    base = tempfile.gettempdir()
    short = len(os.fsencode(base)) <= _LONGEST_TEMP_PATH
    folder = tempfile.mkdtemp(prefix="afdm-", dir=base if short else "/tmp")
    children: dict[int, list[str]] = {}
    try:
        line.send(pack({"type": "folder", "path": os.fsencode(folder)}))
        _fork_all(plan, controls, folder, line, children)
        _supervise(line, children)
    finally:
        # That socket has closed, and each child killed below would be reported to it.
        signal.set_wakeup_fd(-1)
        shutil.rmtree(folder, ignore_errors=True)
        for pid in children:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
    _exit(0)


def _load(line: Line, pipe_fd: int) -> tuple[Plan, dict[str, socket.socket]]:
    """Unpickle and prepare the blocks. That can be slow, so leave at once if the launcher does."""
    loaded = Bell()

    def watch() -> None:
        if line.socket in _readable([line.socket, loaded]):
            os._exit(1)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    name = "Loading the blocks"
    try:
        with os.fdopen(pipe_fd, "rb") as pipe:
            sys.argv[:], log_level, fds = pickle.load(pipe)
            controls = {node: _adopt(fd) for node, fd in fds.items()}
            plan: Plan = pickle.load(pipe)
        if log_level < logging.WARNING:
            logging.basicConfig(format="%(message)s")
        logging.getLogger("afdm_blocks").setLevel(log_level)
        for node in plan.nodes:
            name = node.name
            line.send(pack({"type": "preparing", "name": name}))
            node.block.prepare()
    except BaseException as error:
        raise blame(name, error) from error
    loaded.ring()
    watcher.join()
    loaded.close()
    return plan, controls


def _fork_all(
    plan: Plan,
    controls: dict[str, socket.socket],
    folder: str,
    line: Line,
    children: dict[int, list[str]],
) -> None:
    threadpool_limits(1)
    _flush()
    # The collector would otherwise write to every object, and unshare its page.
    gc.freeze()
    for process in dict.fromkeys(node.process for node in plan.nodes):
        own = {node.name: controls.pop(node.name) for node in plan.nodes if node.process == process}
        pid = os.fork()
        if pid == 0:
            for end in (line.socket, *controls.values()):
                end.close()
            _work(plan, own, folder)
        children[pid] = list(own)
        for end in own.values():
            end.close()


def _work(plan: Plan, controls: dict[str, socket.socket], folder: str) -> NoReturn:
    """The life of a child."""

    def leave_when_dismissed(agents: list[Agent]) -> None:
        for agent in agents:
            agent.released.wait()
        # Only a block that hangs gets this far, and only if the forkserver is not there to kill it.
        time.sleep(GRACE + 1)
        os._exit(1)

    try:
        crew = Crew(plan, controls, folder)
        agents = [worker.agent for worker in crew.workers.values()]
        threading.Thread(target=leave_when_dismissed, args=[agents], daemon=True).start()
        crew.run()
    except BaseException:
        traceback.print_exc()
        _exit(1)
    _exit(0)


def _supervise(line: Line, children: dict[int, list[str]]) -> None:
    """Report each child's exit. Return when none is left, or soon after the launcher hangs up."""
    woken, waker = socket.socketpair()
    waker.setblocking(False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    signal.set_wakeup_fd(waker.fileno())
    deadline = None
    while True:
        for pid in list(children):
            ended, status = os.waitpid(pid, os.WNOHANG)
            if ended:
                code = os.waitstatus_to_exitcode(status)
                line.send(pack({"type": "exited", "names": children.pop(pid), "code": code}))
        if not children:
            return
        if deadline is None:
            ready = _readable([woken, line.socket])
        elif not (ready := _readable([woken], max(0, deadline - time.monotonic()))):
            return
        if woken in ready:
            woken.recv(4096)
        if line.socket in ready:
            deadline = time.monotonic() + GRACE


def _readable(ends: list[socket.socket | Bell], seconds: float | None = None) -> list[object]:
    poller = select.poll()
    for end in ends:
        poller.register(end, select.POLLIN)
    ready = dict(poller.poll(None if seconds is None else seconds * 1000))
    return [end for end in ends if end.fileno() in ready]


def _adopt(fd: int) -> socket.socket:
    os.set_inheritable(fd, False)
    return socket.socket(fileno=fd)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):
            stream.flush()


def _exit(code: int) -> NoReturn:
    _flush()
    os._exit(code)
