"""Time in which a block does not work, but waits."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter


class _Waited(threading.local):
    seconds = 0.0


_waited = _Waited()


@contextmanager
def waiting() -> Iterator[None]:
    """Around a block's wait for a clock, a device or a peer: the time is left out of its load.

    Do not yield inside it.

    >>> import time
    >>> with waiting():
    ...     time.sleep(0.001)
    """
    began, before = perf_counter(), _waited.seconds
    try:
        yield
    finally:
        _waited.seconds = before + perf_counter() - began


def work_clock() -> float:
    """Seconds, on a clock that stands still while this thread is `waiting`."""
    return perf_counter() - _waited.seconds
