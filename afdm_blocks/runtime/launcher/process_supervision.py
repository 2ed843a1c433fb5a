"""Process supervision: the life of a block's process, watched by its parent (the keeper).

The keeper is the process that starts the others and outlives them. It runs no block, so it can
end one that hangs, whatever has become of the launcher.
"""

import logging
import os
import pickle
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

from afdm_blocks.runtime.edges.ipc_endpoints import IpcEndpoints
from afdm_blocks.runtime.errors import RunError, blame, failure_message
from afdm_blocks.runtime.interrupts import on_termination
from afdm_blocks.runtime.launcher.interpreters import adopt, leave, settle
from afdm_blocks.runtime.planning.plan import Plan
from afdm_blocks.runtime.workers.agent import Agent
from afdm_blocks.runtime.workers.control import GRACE, ControlSocket, pack
from afdm_blocks.runtime.workers.worker import WorkerGroup


@dataclass(frozen=True)
class LaunchRequest:
    """What the launcher sends to the keeper.

    Attributes:
        plan: As a pickle.
        groups: For each process, its nodes and the numbers of their control sockets.
        tcp: Whether the processes meet over loopback TCP, in place of ipc.
    """

    plan: bytes
    groups: list[dict[str, int]]
    tcp: bool
    argv: list[str]
    log_level: int

    def load(self, names: Collection[str], preparing: Callable[[str], object]) -> Plan:
        """Give the plan, with the blocks of these nodes prepared. Raises RunError."""
        sys.argv[:] = self.argv
        if self.log_level < logging.WARNING:
            logging.basicConfig(format="%(message)s")
        logging.getLogger("afdm_blocks").setLevel(self.log_level)
        name = "Loading the blocks"
        try:
            plan: Plan = pickle.loads(self.plan)
            for node in plan.nodes:
                name = node.name
                if name in names:
                    preparing(name)
                    node.block.prepare()
                else:
                    node.block.prepare_elsewhere()
        except BaseException as error:
            raise blame(name, error) from error
        return plan


class Child(Protocol):
    def wait(self) -> int:
        """Its exit status, or minus the signal that killed it."""

    def kill(self) -> None: ...


def receive(end: socket.socket) -> Any:
    """The one pickle that the process which started this one sends. Leaves if that has gone."""
    try:
        with end.makefile("rb") as stream:
            return pickle.load(stream)
    except (OSError, EOFError, pickle.UnpicklingError):
        leave(1)


def take_job(line_number: int, job_number: int) -> tuple[ControlSocket, LaunchRequest]:
    """A keeper's first steps: it gets the line to the launcher, and the job from its socket."""
    settle()
    line = ControlSocket(adopt(line_number))
    with adopt(job_number) as end:
        return line, receive(end)


def work(plan: Plan, controls: Mapping[str, socket.socket], ipc: IpcEndpoints) -> NoReturn:
    """The life of a block's process."""

    def leave_when_dismissed(agents: list[Agent]) -> None:
        for agent in agents:
            agent.released.wait()
        # Only a block that hangs gets this far, and only if the keeper is not there to kill it.
        time.sleep(GRACE + 1)
        os._exit(1)

    try:
        group = WorkerGroup(plan, controls, ipc)
        agents = [worker.agent for worker in group.workers.values()]
        on_termination(lambda: agents[0].tell("terminated"))
        threading.Thread(target=leave_when_dismissed, args=[agents], daemon=True).start()
        group.run()
    except BaseException:
        traceback.print_exc()
        leave(1)
    leave(0)


@contextmanager
def keeping(
    line: ControlSocket, job: LaunchRequest, on_hang_up: Callable[[], object] = lambda: None
) -> Iterator[tuple[IpcEndpoints, dict[Child, list[str]]]]:
    """Within, start the children and enter each with its nodes. It ends when all have gone."""
    ipc = IpcEndpoints.make(job.tcp)
    children: dict[Child, list[str]] = {}
    try:
        line.send(pack({"type": "folder", "path": os.fsencode(ipc.folder)}))
        try:
            yield ipc, children
        except OSError as error:
            why = f"cannot start a process ({error.strerror}): use placement='threads'"
            line.send(pack(failure_message(RunError("The launcher", why))))
        _outlive(line, children, on_hang_up)
    finally:
        if ipc.folder:
            shutil.rmtree(ipc.folder, ignore_errors=True)


def _outlive(
    line: ControlSocket, children: dict[Child, list[str]], on_hang_up: Callable[[], object]
) -> None:
    """Report each child's exit. Those that stay long after the launcher hangs up are killed."""
    events: SimpleQueue[tuple[Child, int] | str] = SimpleQueue()

    def follow(child: Child) -> None:
        events.put((child, child.wait()))

    def listen() -> None:
        line.receive()  # The launcher says nothing on this line.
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
            line.send(pack({"type": event}))
        else:
            line.send(pack({"type": "exited", "names": children.pop(event[0]), "code": event[1]}))
