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
from functools import partial

import zmq
from threadpoolctl import threadpool_limits

from afdm_blocks.checks import choice
from afdm_blocks.parts.pickling import packed
from afdm_blocks.runtime.edges.transport import IpcEndpoints
from afdm_blocks.runtime.errors import RunError, WiringError, blame, failure_message
from afdm_blocks.runtime.launcher import interpreters
from afdm_blocks.runtime.launcher.process_supervision import LaunchRequest
from afdm_blocks.runtime.planning.plan import Plan
from afdm_blocks.runtime.workers.agent import Aborted, Agent
from afdm_blocks.runtime.workers.control import GRACE, ControlSocket, pack
from afdm_blocks.runtime.workers.inline import Inline
from afdm_blocks.runtime.workers.worker import WorkerGroup

Controls = Mapping[str, socket.socket]
#: Starts the nodes, and gives a function that waits for their end, by force where it can. It owns
#: the nodes' control sockets and one more to the launcher, which it closes last.
Launch = Callable[[Plan, Controls, socket.socket], Callable[[], None]]


def _in_processes(plan: Plan, controls: Controls, launcher: socket.socket) -> Callable[[], None]:
    """Start a process for each group, under a parent process that forks or spawns them."""
    # Apple's libraries, its BLAS among them, may not survive a fork.
    can_fork, has_ipc = hasattr(os, "fork"), zmq.has("ipc") and hasattr(socket, "AF_UNIX")
    method = _chosen("AFDM_START", "fork", "spawn", can_fork, sys.platform != "darwin")
    tcp = _chosen("AFDM_EDGES", "ipc", "tcp", has_ipc) == "tcp"
    groups: dict[str, dict[str, int]] = {}
    for node in plan.nodes:
        groups.setdefault(node.process, {})[node.name] = controls[node.name].fileno()
    log_level = logging.getLogger("afdm_blocks").getEffectiveLevel()
    request = LaunchRequest(_pickled(plan), list(groups.values()), tcp, sys.argv, log_level)
    near, far = socket.socketpair()
    try:
        module, main = f"{__package__}.fork_or_spawn", f"{method}_children"
        parent = interpreters.start(module, main, [launcher, far], [*controls.values()])
    except OSError:
        near.close()
        raise
    threading.Thread(target=_send_all, args=[near, pickle.dumps(request)], daemon=True).start()
    return partial(_reap, parent)


def _reap(process: subprocess.Popen[bytes]) -> None:
    try:
        process.wait(1)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _chosen(variable: str, usual: str, other: str, possible: bool, safe: bool = True) -> str:
    """The option that the environment variable names, or else the default for this system."""
    asked = os.environ.get(variable) or (usual if possible and safe else other)
    return choice(variable, asked, (usual, other) if possible else (other,))


def _in_background(
    work: Callable[[Plan, Controls], None], plan: Plan, controls: Controls, launcher: socket.socket
) -> Callable[[], None]:
    """Start `work` in a thread of the launcher's process."""

    def main() -> None:
        try:
            work(plan, controls)
        except RunError as failure:
            ControlSocket(launcher).send(pack(failure_message(failure)))
        finally:
            for end in (*controls.values(), launcher):
                end.close()

    thread = threading.Thread(target=main, name="flowgraph", daemon=True)
    thread.start()
    # A thread cannot be killed. One that hangs is left behind as a daemon.
    return partial(thread.join, GRACE / 10)


def _work_in_threads(plan: Plan, controls: Controls) -> None:
    """Run each node in a thread of its own."""
    for node in plan.nodes:
        try:
            node.block.prepare()
        except BaseException as error:
            raise blame(node.name, error) from error
    with threadpool_limits(1):
        WorkerGroup(plan, controls, IpcEndpoints()).run()


def _work_inline(plan: Plan, controls: Controls) -> None:
    """Run all the nodes in this thread, and serve the launcher's commands between turns."""
    inline = Inline(plan)
    agents = {stage: Agent(stage, controls[stage.name]) for stage in inline.stages}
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


PLACEMENTS: Mapping[str, Launch] = {
    "processes": _in_processes,
    "threads": partial(_in_background, _work_in_threads),
    "inline": partial(_in_background, _work_inline),
}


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


def _send_all(end: socket.socket, request: bytes) -> None:
    with suppress(OSError), end:
        end.sendall(request)
