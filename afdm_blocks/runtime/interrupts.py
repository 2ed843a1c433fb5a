"""Ctrl-C, SIGTERM and SIGHUP: the first asks the run to stop, and a second aborts it."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial

#: How a scheduler, a container or a terminal that closes tells a program to end.
TERMINATIONS = tuple(getattr(signal, n) for n in ("SIGTERM", "SIGHUP") if hasattr(signal, n))
#: Seconds within which two of those count as one: `timeout`, systemd and shells send two.
_DEBOUNCE = 1.0

#: What the next signal calls, in place of raising KeyboardInterrupt.
_stops: list[Callable[[], None]] = []
#: The number and the time of the latest termination signal.
_terminated: tuple[int, float] | None = None


@contextmanager
def stop_on_interrupt(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` at the first signal, and let a second raise KeyboardInterrupt.

    It does nothing outside the main thread, or for a signal that the program handles or ignores.
    """
    if threading.current_thread() is not threading.main_thread() or _stops:
        yield
        return
    is_free = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    _stops.append(stop)
    try:
        with _handled([signal.SIGINT] if is_free else [], _interrupt), terminations_interrupt():
            yield
    finally:
        _stops.clear()


@contextmanager
def terminations_interrupt() -> Iterator[None]:
    """Within, SIGTERM and SIGHUP act as Ctrl-C where they would have killed the program."""
    # A pool of `multiprocessing` ends its workers by SIGTERM, and waits until they have gone.
    pools = sys.modules.get("multiprocessing")
    if threading.current_thread() is not threading.main_thread() or (
        pools and pools.parent_process()
    ):
        yield
        return
    unhandled = [number for number in TERMINATIONS if signal.getsignal(number) is signal.SIG_DFL]
    with _handled(unhandled, partial(_in_this_process, os.getpid(), _terminate)):
        yield


def on_termination(action: Callable[[], object]) -> None:
    """From now on, SIGTERM and SIGHUP call `action`. They still terminate child processes."""
    for number in TERMINATIONS:
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, partial(_in_this_process, os.getpid(), lambda _: action()))


def leave_if_terminated() -> None:
    """Exit after SIGTERM or SIGHUP: a program may use its last result, but start no new run."""
    if _terminated:
        raise SystemExit(128 + _terminated[0])


@contextmanager
def _handled(numbers: Iterable[int], handler: Callable[..., None]) -> Iterator[None]:
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)


def _in_this_process(pid: int, action: Callable[[int], object], number: int, _: object) -> None:
    """A process that a user's code forks inherits the handler, and should end as it would have."""
    if os.getpid() == pid:
        action(number)
    else:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)


def _terminate(number: int) -> None:
    global _terminated
    if _terminated is None or time.monotonic() - _terminated[1] > _DEBOUNCE:
        _terminated = number, time.monotonic()
        _interrupt()


def _interrupt(*_: object) -> None:
    if not _stops:
        raise KeyboardInterrupt
    _stops.pop()()
