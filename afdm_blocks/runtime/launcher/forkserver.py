"""The fork server: a parent process that loads the blocks once, and forks a child for each group.

It is a fresh interpreter, so no thread or ZeroMQ context exists when it forks. The children share
its imported modules and compiled kernels.
"""

import os
import signal
from typing import NoReturn

from afdm_blocks.runtime.errors import RunError, failure_message
from afdm_blocks.runtime.launcher import process_supervision as supervision
from afdm_blocks.runtime.launcher.interpreters import flush, flush_and_exit, inherited_socket
from afdm_blocks.runtime.workers.control import pack


def main(launcher_fd: int, request_fd: int) -> NoReturn:
    """Receive the launcher's request, fork the children, and supervise them."""
    launcher, request = supervision.receive_request(launcher_fd, request_fd)
    groups = [
        {name: inherited_socket(number) for name, number in each.items()} for each in request.groups
    ]
    names = {name for group in groups for name in group}
    try:
        with supervision.exit_on_hang_up(launcher):
            plan = request.load(names, lambda name: launcher.tell("preparing", name=name))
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
