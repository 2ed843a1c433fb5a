"""A slow batch's rows, shared out among threads. Kernels release the GIL, so they run at once."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from afdm_blocks.dsp.solver.lanes import LANES

T = TypeVar("T")

#: Past this, the threads would mostly wait for each other's Python.
MOST_THREADS = 4
#: The least work for one thread, in seconds. A share's set-up in Python takes a tenth of that.
_LEAST_WORK = 5e-3


class Threads:
    """Up to `most` threads, as many as the last batch's time shows to be worth it."""

    def __init__(self, most: int = 1) -> None:
        self.most = most
        self._row_seconds = 0.0

    def share(self, work: Callable[[slice], T], rows: int) -> list[tuple[slice, T]]:
        """Consecutive slices that cover the `rows`, each with what `work` gives for it.

        The slices depend on the machine and its load, so no row's result may depend on them.
        """
        count = max(1, min(self.most, MOST_THREADS, int(rows * self._row_seconds / _LEAST_WORK)))
        step = -(-rows // count)
        step += -step % LANES if step > LANES else 0  # Whole sets of SIMD lanes
        first, *rest = (slice(start, min(start + step, rows)) for start in range(0, rows, step))
        others = [(each, _pool().submit(work, each)) for each in rest]
        start = time.thread_time()
        own = work(first)
        self._row_seconds = (time.thread_time() - start) / first.stop
        return [(first, own), *((each, future.result()) for each, future in others)]


@cache
def _pool() -> ThreadPoolExecutor:
    """Its threads are kept alive, since the solver keeps scratch arrays for each."""
    return ThreadPoolExecutor(MOST_THREADS - 1)
