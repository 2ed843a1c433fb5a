"""Compiles the kernels of all blocks at once, on a run that finds some missing from the cache.

A fork for each block calls its `prepare`, only so that the kernels get into the cache. Nothing
depends on the forks: this process still prepares every block, and compiles whatever they have not.
"""

import gc
import os
import signal
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NoReturn

from afdm_blocks import compiling
from afdm_blocks.runtime.block import Block


@contextmanager
def compiling_ahead(blocks: Iterable[Block]) -> Iterator[None]:
    """Prepare the blocks within. Only for a process of the package's own that may fork."""
    with ExitStack() as stack:

        def start() -> None:
            with suppress(OSError):  # Fewer processes only take longer.
                lifeline, held = os.pipe()
                for end in (lifeline, held):
                    stack.callback(os.close, end)
                # One of each class, since replicas need the same kernels.
                for block in {type(each): each for each in blocks if _is_ours(each)}.values():
                    # Python warns of any other thread, and these hold no lock that a fork needs.
                    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                        pid = os.fork()
                    if pid == 0:
                        _prepare_and_exit(block, lifeline)
                    stack.callback(_end, pid)

        compiling.before_next.append(start)
        stack.callback(compiling.before_next.clear)
        yield


def _is_ours(block: Block) -> bool:
    """A user's own `prepare` is not run twice."""
    is_empty = type(block).prepare is Block.prepare
    return not is_empty and type(block).prepare.__module__.startswith("afdm_blocks.")


def _prepare_and_exit(block: Block, lifeline: int) -> NoReturn:
    def exit_with_parent() -> None:
        os.read(lifeline, 1)
        os._exit(0)

    try:
        gc.freeze()  # The collector would copy every page.
        # It must print nothing, and hold none of its parent's pipes and sockets open.
        nothing = os.open(os.devnull, os.O_RDWR)
        for descriptor in set(map(int, os.listdir("/dev/fd"))) - {lifeline}:  # noqa: PTH208
            os.dup2(nothing, descriptor)
        threading.Thread(target=exit_with_parent, daemon=True).start()
        block.prepare()
    finally:
        os._exit(0)


def _end(pid: int) -> None:
    with suppress(OSError):
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
