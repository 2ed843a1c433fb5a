"""The life of a local worker: jobs from standard input, answers to standard output."""

import gc
import os
import pickle
import sys
import threading
from queue import SimpleQueue

from afdm_blocks.runtime.errors import RunError, blame
from afdm_blocks.sweep.job import Job, measure


def serve() -> None:
    """Answer jobs until the input closes, and then leave at once, even in the middle of one."""
    answers = os.dup(1)
    os.dup2(2, 1)
    jobs: SimpleQueue[Job] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    gc.freeze()
    with os.fdopen(answers, "wb") as stream:
        while True:
            try:
                answer = pickle.dumps(measure(jobs.get()))
            except Exception as error:
                named = error if isinstance(error, RunError) else blame("A worker", error)
                answer = pickle.dumps(named)
            try:
                stream.write(answer)
                stream.flush()
            except BrokenPipeError:
                os._exit(0)
