"""Worker processes on this machine.

Each is a fresh interpreter on a pair of pipes. Unlike those of `multiprocessing`, it does not run
the user's script again, and it ends when the pipe closes, so not even a kill leaves one behind.
"""

import gc
import json
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from afdm_blocks.cores import cores as cores  # Earlier releases had it here.
from afdm_blocks.runtime import RunError
from afdm_blocks.runtime.interrupts import on_termination
from afdm_blocks.runtime.launcher.interpreters import environment
from afdm_blocks.sweep.job import Answer, Job, measure_packed
from afdm_blocks.sweep.pools.base import Pending

_START = (
    "import sys, json; sys.path[:] = json.loads(sys.argv[1]); "
    "from afdm_blocks.sweep.pools.local import serve; serve()"
)
#: So that a worker gets no Ctrl-C, which is for this process to act on.
_APART: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}
#: A job is given up when it has lost this many workers.
_ATTEMPTS = 3


class LocalPool:
    """A `Pool` with a thread here for each process. They start as jobs need them."""

    def __init__(self, workers: int) -> None:
        self.workers, self.slots = workers, workers + 1
        self._threads = ThreadPoolExecutor(workers, "afdm-sweep")
        self._children: dict[int, subprocess.Popen[bytes]] = {}
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, job: Job) -> Pending:
        return self._threads.submit(self._measure, pickle.dumps(job.pack()))

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for child in self._children.values():
                child.kill()
        self._threads.shutdown(cancel_futures=True)
        for child in self._children.values():
            _reap(child)

    def _measure(self, job: bytes) -> Answer:
        for _ in range(_ATTEMPTS):
            child = self._child()
            assert child.stdin and child.stdout
            try:
                child.stdin.write(job)
                child.stdin.flush()
                answer: Answer | RunError = pickle.load(child.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                with self._lock:
                    del self._children[threading.get_ident()]
                _reap(child)
                continue
            if isinstance(answer, RunError):
                raise answer
            return answer
        raise RunError(
            "A worker", f"died {_ATTEMPTS} times on one job, last with code {child.returncode}"
        )

    def _child(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise RunError("The sweep", "has ended")
            if (thread := threading.get_ident()) not in self._children:
                self._children[thread] = subprocess.Popen(
                    [sys.executable, "-P", "-c", _START, json.dumps(list(map(str, sys.path)))],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=environment(),
                    **_APART,
                )
            return self._children[thread]


def _reap(child: subprocess.Popen[bytes]) -> None:
    child.kill()
    # Leaving the block closes the pipes and waits.
    with suppress(OSError), child:
        pass


def serve() -> None:
    """A worker: answer jobs until standard input closes, then leave, even in the middle of one."""
    on_termination(lambda: os._exit(1))  # A job that is cut short has no answer.
    answers = os.dup(1)
    os.dup2(2, 1)
    # On Windows, SciPy's Fortran library hangs as it loads while a thread reads standard input.
    requests = os.fdopen(os.dup(0), "rb")
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    jobs: SimpleQueue[tuple[str, bytes]] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(requests))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    gc.freeze()
    with os.fdopen(answers, "wb") as stream:
        while True:
            try:
                answer = pickle.dumps(measure_packed(*jobs.get()))
            except RunError as error:
                answer = pickle.dumps(error)
            try:
                stream.write(answer)
                stream.flush()
            except OSError:  # The sweep has gone.
                os._exit(0)
