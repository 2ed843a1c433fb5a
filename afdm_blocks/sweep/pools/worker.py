"""The main loop of a local worker: jobs from standard input, answers to standard output."""

import gc
import os
import pickle
import sys
import threading
from queue import SimpleQueue

from afdm_blocks.runtime.errors import RunError
from afdm_blocks.runtime.interrupts import on_termination
from afdm_blocks.sweep.job import measure_packed


def serve() -> None:
    """Answer jobs until the input closes, and then leave at once, even in the middle of one."""
    on_termination(lambda: os._exit(1))  # A job that is cut short has no answer.
    answers = os.dup(1)
    os.dup2(2, 1)
    jobs: SimpleQueue[tuple[str, bytes]] = SimpleQueue()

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
                answer = pickle.dumps(measure_packed(*jobs.get()))
            except RunError as error:
                answer = pickle.dumps(error)
            try:
                stream.write(answer)
                stream.flush()
            except BrokenPipeError:
                os._exit(0)
