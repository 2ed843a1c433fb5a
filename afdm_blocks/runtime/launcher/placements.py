"""Starting the nodes of a plan, and making sure that they have gone."""

from __future__ import annotations

import logging
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Protocol

from threadpoolctl import threadpool_limits

from afdm_blocks.parts.sending import packed
from afdm_blocks.runtime.errors import RunError, WiringError, blame, failure_message
from afdm_blocks.runtime.planning.plan import Plan
from afdm_blocks.runtime.workers.agent import Aborted, Agent
from afdm_blocks.runtime.workers.control import GRACE, Line, pack
from afdm_blocks.runtime.workers.inline import Inline
from afdm_blocks.runtime.workers.worker import Crew

Controls = Mapping[str, socket.socket]

_BOOT = (
    "import sys; sys.path[:] = sys.argv[3:]; "
    "from afdm_blocks.runtime.launcher.forkserver import main; "
    "main(int(sys.argv[1]), int(sys.argv[2]))"
)
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
# Without these glibc returns each batch's memory to the kernel, and faults it in again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(16 << 20), "MALLOC_TRIM_THRESHOLD_": str(32 << 20)}


class Host(Protocol):
    """Whatever runs the nodes. It owns the sockets it was given, and closes `line` last."""

    def reap(self) -> None:
        """Wait for it to go, and use force where that is possible."""


class Processes:
    """A process for each group, under a forkserver."""

    def __init__(self, plan: Plan, controls: Controls, line: socket.socket) -> None:
        if not hasattr(os, "fork"):
            raise WiringError("this system cannot fork: use placement='threads'")
        fds = {name: end.fileno() for name, end in controls.items()}
        log_level = logging.getLogger("afdm_blocks").getEffectiveLevel()
        job = pickle.dumps((sys.argv, log_level, fds)) + _pickled(plan)
        reading, writing = os.pipe()
        # The forkserver inherits the mask, so Ctrl-C cannot hit it before it ignores the signal.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            self._forkserver = subprocess.Popen(
                [sys.executable, "-c", _BOOT, *map(str, (line.fileno(), reading, *sys.path))],
                pass_fds=[line.fileno(), reading, *fds.values()],
                env={**_KEEP_MEMORY, **os.environ, **_ONE_THREAD},
            )
        except OSError:
            os.close(writing)
            raise
        finally:
            os.close(reading)
            for end in (line, *controls.values()):
                end.close()
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        threading.Thread(target=_write_all, args=[writing, job], daemon=True).start()

    def reap(self) -> None:
        try:
            self._forkserver.wait(1)
        except subprocess.TimeoutExpired:
            self._forkserver.kill()
            self._forkserver.wait()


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
                Line(line).send(pack(failure_message(failure)))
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
        Crew(plan, controls).run()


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


def _write_all(fd: int, job: bytes) -> None:
    with suppress(BrokenPipeError), os.fdopen(fd, "wb") as pipe:
        pipe.write(job)
