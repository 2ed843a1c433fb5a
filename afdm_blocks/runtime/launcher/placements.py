"""The placements: starting a plan's nodes in processes or threads, and making sure they end."""

import logging
import os
import pickle
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Protocol

import zmq
from threadpoolctl import threadpool_limits

from afdm_blocks.checks import choice
from afdm_blocks.parts.pickling import packed
from afdm_blocks.runtime.edges.ipc_endpoints import IpcEndpoints
from afdm_blocks.runtime.errors import RunError, WiringError, blame, failure_message
from afdm_blocks.runtime.launcher import interpreters
from afdm_blocks.runtime.launcher.process_supervision import LaunchRequest
from afdm_blocks.runtime.planning.plan import Plan
from afdm_blocks.runtime.workers.agent import Aborted, Agent
from afdm_blocks.runtime.workers.control import GRACE, ControlSocket, pack
from afdm_blocks.runtime.workers.inline import Inline
from afdm_blocks.runtime.workers.worker import WorkerGroup

Controls = Mapping[str, socket.socket]

#: The module of each way to start processes.
_KEEPERS = {"fork": "forkserver", "spawn": "spawner"}


class Host(Protocol):
    """Whatever runs the nodes. It owns the sockets it was given, and closes `line` last."""

    def reap(self) -> None:
        """Wait for it to go, and use force where that is possible."""


class Processes:
    """A process for each group, under a parent process (the keeper) that forks or spawns them."""

    def __init__(self, plan: Plan, controls: Controls, line: socket.socket) -> None:
        # Apple's libraries, its BLAS among them, may not survive a fork.
        can_fork, has_ipc = hasattr(os, "fork"), zmq.has("ipc") and hasattr(socket, "AF_UNIX")
        method = _chosen("AFDM_START", "fork", "spawn", can_fork, sys.platform != "darwin")
        tcp = _chosen("AFDM_EDGES", "ipc", "tcp", has_ipc) == "tcp"
        groups: dict[str, dict[str, int]] = {}
        for node in plan.nodes:
            groups.setdefault(node.process, {})[node.name] = controls[node.name].fileno()
        log_level = logging.getLogger("afdm_blocks").getEffectiveLevel()
        job = pickle.dumps(
            LaunchRequest(_pickled(plan), list(groups.values()), tcp, sys.argv, log_level)
        )
        near, far = socket.socketpair()
        try:
            module = f"{__package__}.{_KEEPERS[method]}"
            self._keeper = interpreters.start(module, "main", [line, far], [*controls.values()])
        except OSError:
            near.close()
            raise
        threading.Thread(target=_send_all, args=[near, job], daemon=True).start()

    def reap(self) -> None:
        try:
            self._keeper.wait(1)
        except subprocess.TimeoutExpired:
            self._keeper.kill()
            self._keeper.wait()


def _chosen(variable: str, usual: str, other: str, possible: bool, safe: bool = True) -> str:
    """What the environment variable asks for, or else what suits this system."""
    asked = os.environ.get(variable) or (usual if possible and safe else other)
    return choice(variable, asked, (usual, other) if possible else (other,))


class Background:
    """A thread of the launcher's process, which runs `work`."""

    def __init__(
        self,
        work: Callable[[Plan, Controls], None],
        plan: Plan,
        controls: Controls,
        line: socket.socket,
    ) -> None:
        def main() -> None:
            try:
                work(plan, controls)
            except RunError as failure:
                ControlSocket(line).send(pack(failure_message(failure)))
            finally:
                for end in (*controls.values(), line):
                    end.close()

        self._thread = threading.Thread(target=main, name="flowgraph", daemon=True)
        self._thread.start()

    def reap(self) -> None:
        # A thread cannot be killed. One that hangs is left behind as a daemon.
        self._thread.join(GRACE / 10)


def work_in_threads(plan: Plan, controls: Controls) -> None:
    """A thread for each node."""
    for node in plan.nodes:
        try:
            node.block.prepare()
        except BaseException as error:
            raise blame(node.name, error) from error
    with threadpool_limits(1):
        WorkerGroup(plan, controls, IpcEndpoints()).run()


def work_inline(plan: Plan, controls: Controls) -> None:
    """All the nodes in this thread, taking orders between turns."""
    inline = Inline(plan)
    agents = {stage: Agent(stage, controls[stage.name]) for stage in inline.stages}
    inline.watch = lambda stage, port, frames: agents[stage].watch(port, frames)
    try:
        inline.open()
        inline.each(lambda stage: agents[stage].report("ready"))
        inline.each(lambda stage: agents[stage].wait_to_go())
        while inline.turn():
            inline.each(lambda stage: agents[stage].serve())
        inline.each(lambda stage: agents[stage].report("finished"))
    except RunError as failure:
        if not isinstance(failure.__cause__, Aborted):
            agents[inline.stages[0]].fail(failure)
    finally:
        inline.abandon()
        for agent in agents.values():
            agent.close()


def _pickled(plan: Plan) -> bytes:
    try:
        return packed(plan)
    except Exception as error:
        for node in plan.nodes:
            try:
                packed(node.block)
            except Exception:
                raise WiringError(
                    f"{node.name} cannot be sent to another process ({error}): open files, "
                    "sockets and locks in start(), or use placement='threads'"
                ) from error
        raise


def _send_all(end: socket.socket, job: bytes) -> None:
    with suppress(OSError), end:
        end.sendall(job)
