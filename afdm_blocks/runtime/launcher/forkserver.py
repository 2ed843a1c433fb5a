"""The fork server: a parent process that loads the blocks once, and forks one for each group.

It is a fresh interpreter, so no thread or ZeroMQ context exists when it forks. The children share
its imported modules and compiled kernels.
"""

import gc
import os
import selectors
import signal
import threading
from typing import NoReturn

from threadpoolctl import threadpool_limits

from afdm_blocks.runtime.errors import RunError, failure_message
from afdm_blocks.runtime.launcher.interpreters import adopt, flush, leave
from afdm_blocks.runtime.launcher.process_supervision import LaunchRequest, keeping, take_job, work
from afdm_blocks.runtime.planning.plan import Plan
from afdm_blocks.runtime.workers.control import ControlSocket, Wakeup, pack


def main(line_number: int, job_number: int) -> NoReturn:
    """Take the job from its socket and run it. The launcher is at the other end of the line."""
    line, job = take_job(line_number, job_number)
    groups = [{name: adopt(number) for name, number in each.items()} for each in job.groups]
    try:
        plan = _load(line, job)
    except RunError as failure:
        line.send(pack(failure_message(failure)))
        leave(0)
    threadpool_limits(1)
    # The collector would otherwise write to every object, and unshare its page.
    gc.freeze()
    with keeping(line, job) as (ipc, children):
        flush()
        while groups:
            own = groups.pop(0)
            if (pid := os.fork()) == 0:
                for end in (line.socket, *(end for other in groups for end in other.values())):
                    end.close()
                work(plan, own, ipc)
            children[_Forked(pid)] = list(own)
            for end in own.values():
                end.close()
    leave(0)


def _load(line: ControlSocket, job: LaunchRequest) -> Plan:
    """That can be slow, so leave at once if the launcher does."""
    loaded = Wakeup()

    def watch() -> None:
        with selectors.DefaultSelector() as selector:
            for end in (line.socket, loaded):
                selector.register(end, selectors.EVENT_READ)
            if any(key.fileobj is line.socket for key, _ in selector.select()):
                os._exit(1)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    names = {name for group in job.groups for name in group}
    plan = job.load(names, lambda name: line.send(pack({"type": "preparing", "name": name})))
    loaded.ring()
    watcher.join()
    loaded.close()
    return plan


class _Forked:
    def __init__(self, pid: int) -> None:
        self._pid = pid

    def wait(self) -> int:
        return os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])

    def kill(self) -> None:
        os.kill(self._pid, signal.SIGKILL)
