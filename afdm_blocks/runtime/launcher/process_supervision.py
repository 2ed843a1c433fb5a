"""Process supervision: the life of a block's process, and of the parent process that watches it.

The parent process starts the others and outlives them. It runs no block, so it can kill one that
hangs, even if the launcher has died.
"""

import gc
import logging
import os
import pickle
import selectors
import shutil
import socket
import sys
import threading
import time
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any, NoReturn, Protocol

from threadpoolctl import threadpool_limits

from afdm_blocks.runtime.edges.transport import IpcEndpoints
from afdm_blocks.runtime.errors import RunError, blame, failure_message
from afdm_blocks.runtime.interrupts import on_termination
from afdm_blocks.runtime.launcher.interpreters import flush_and_exit, inherited_socket, init_process
from afdm_blocks.runtime.planning.plan import Plan
from afdm_blocks.runtime.workers.agent import Agent
from afdm_blocks.runtime.workers.compile_ahead import compiling_ahead
from afdm_blocks.runtime.workers.control import GRACE, ControlSocket, Wakeup, pack
from afdm_blocks.runtime.workers.worker import WorkerGroup


@dataclass(frozen=True)
class LaunchRequest:
    """What the launcher sends to the parent process.

    Attributes:
        plan: As a pickle.
        groups: For each process, its nodes and the descriptors of their control sockets.
        tcp: Whether the edges between processes use loopback TCP, in place of ipc.
    """

    plan: bytes
    groups: list[dict[str, int]]
    tcp: bool
    argv: list[str]
    log_level: int

    def load(
        self, names: Collection[str], preparing: Callable[[str], object], may_fork: bool = False
    ) -> Plan:
        """Unpickle the plan, and prepare this process and the named nodes. Raises RunError."""
        sys.argv[:] = self.argv
        if self.log_level < logging.WARNING:
            logging.basicConfig(format="%(message)s")
        logging.getLogger("afdm_blocks").setLevel(self.log_level)
        name = "Loading the blocks"
        try:
            plan: Plan = pickle.loads(self.plan)
            with compiling_ahead([node.block for node in plan.nodes] if may_fork else []):
                for node in plan.nodes:
                    name = node.name
                    if name in names:
                        preparing(name)
                        node.block.prepare()
                    else:
                        node.block.prepare_elsewhere()
        except BaseException as error:
            raise blame(name, error) from error
        threadpool_limits(1)
        # The collector would otherwise write to every object, and so copy its page after a fork.
        gc.freeze()
        return plan


@contextmanager
def exit_on_hang_up(parent: ControlSocket) -> Iterator[None]:
    """Within, exit at once if `parent` hangs up, since loading the blocks can be slow."""
    done = Wakeup()

    def watch() -> None:
        with selectors.DefaultSelector() as selector:
            for end in (parent.socket, done):
                selector.register(end, selectors.EVENT_READ)
            if any(key.fileobj is parent.socket for key, _ in selector.select()):
                os._exit(1)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.ring()
        watcher.join()
        done.close()


class Child(Protocol):
    def wait(self) -> int:
        """Its exit status, or minus the signal that killed it."""

    def kill(self) -> None: ...


def receive(end: socket.socket) -> Any:
    """The one pickle that this process's parent sends. Exits if the parent has gone."""
    try:
        with end.makefile("rb") as stream:
            return pickle.load(stream)
    except (OSError, EOFError, pickle.UnpicklingError):
        flush_and_exit(1)


def receive_request(launcher_fd: int, request_fd: int) -> tuple[ControlSocket, LaunchRequest]:
    """Set up a parent process, and give its socket to the launcher and the launcher's request."""
    init_process()
    launcher = ControlSocket(inherited_socket(launcher_fd))
    with inherited_socket(request_fd) as end:
        return launcher, receive(end)


def run_group(plan: Plan, controls: Mapping[str, socket.socket], ipc: IpcEndpoints) -> NoReturn:
    """The main function of a block's process."""

    def exit_after_hang_up(agents: list[Agent]) -> None:
        for agent in agents:
            agent.hung_up.wait()
        # Only a block that hangs gets this far, and only if the parent is not there to kill it.
        time.sleep(GRACE + 1)
        os._exit(1)

    try:
        group = WorkerGroup(plan, controls, ipc)
        agents = [worker.agent for worker in group.workers.values()]
        on_termination(lambda: agents[0].tell("terminated"))
        threading.Thread(target=exit_after_hang_up, args=[agents], daemon=True).start()
        group.run()
    except BaseException:
        traceback.print_exc()
        flush_and_exit(1)
    flush_and_exit(0)


@contextmanager
def supervising(
    launcher: ControlSocket, request: LaunchRequest, on_hang_up: Callable[[], object] = lambda: None
) -> Iterator[tuple[IpcEndpoints, dict[Child, list[str]]]]:
    """Within, start the children and add each to the dict with its nodes. Then wait for them."""
    ipc = IpcEndpoints.make(request.tcp)
    children: dict[Child, list[str]] = {}
    try:
        launcher.tell("folder", path=os.fsencode(ipc.folder))
        try:
            yield ipc, children
        except OSError as error:
            why = f"cannot start a process ({error.strerror}): use placement='threads'"
            launcher.send(pack(failure_message(RunError("The launcher", why))))
        _wait_for_children(launcher, children, on_hang_up)
    finally:
        if ipc.folder:
            shutil.rmtree(ipc.folder, ignore_errors=True)


def _wait_for_children(
    launcher: ControlSocket, children: dict[Child, list[str]], on_hang_up: Callable[[], object]
) -> None:
    """Report each child's exit. Those that stay long after the launcher hangs up are killed."""
    events: SimpleQueue[tuple[Child, int] | str] = SimpleQueue()

    def follow(child: Child) -> None:
        events.put((child, child.wait()))

    def listen() -> None:
        launcher.receive()  # The launcher says nothing on this socket.
        events.put("hung up")

    on_termination(lambda: events.put("terminated"))
    threading.Thread(target=listen, daemon=True).start()
    for child in children:
        threading.Thread(target=follow, args=[child], daemon=True).start()
    deadline = None
    while children:
        try:
            event = events.get(timeout=deadline and max(0, deadline - time.monotonic()))
        except Empty:
            deadline = None
            for child in children:
                with suppress(OSError):
                    child.kill()
            continue
        if event == "hung up":
            deadline = time.monotonic() + GRACE
            on_hang_up()
        elif isinstance(event, str):
            launcher.tell(event)
        else:
            launcher.tell("exited", names=children.pop(event[0]), code=event[1])
