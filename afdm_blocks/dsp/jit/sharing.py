"""While a kernel compiles: other processes wait for it, and the user sees the progress."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

#: Seconds to wait for another process, which may have been suspended.
_PATIENCE = 120.0
#: Seconds between two looks. That process has a warm compiler, and should claim its next first.
_POLL = 0.1
#: Seconds between progress lines on a terminal, and in a log.
_TICK, _LOG_PERIOD = 0.25, 10
_ERASE = "\r\x1b[K"


@contextmanager
def claimed(entry: Path) -> Iterator[None]:
    """Wait until no other process compiles this entry of the cache, and have the others wait.

    The claim ends with its process. Where files cannot be locked, nobody waits.
    """
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            path, deadline = entry.with_suffix(".claim"), time.monotonic() + _PATIENCE
            claim = stack.enter_context(path.open("ab"))
            stack.callback(_remove, path)
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(_POLL)
        yield


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


class _Progress:
    """Counts the seconds spent here, and the kernels that any process has added to the folder."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._before = self._entries()
        self._seconds, self._compiled, self._logged = 0.0, 0, 0

    @contextmanager
    def shown(self) -> Iterator[None]:
        began, done = time.monotonic() - self._seconds, threading.Event()
        log = logging.getLogger("afdm_blocks")
        in_place = log.isEnabledFor(logging.WARNING) and _is_terminal()

        def tick() -> None:
            seconds = int(time.monotonic() - began)
            count = max(len(self._entries() - self._before), self._compiled)
            line = f"Compiling kernels: {count} done in {seconds} s"
            if in_place:
                _write(_ERASE + line)
            elif seconds // _LOG_PERIOD > self._logged:
                self._logged = seconds // _LOG_PERIOD
                log.warning(line)

        def keep_ticking() -> None:
            tick()
            while not done.wait(_TICK):
                tick()

        (ticker := threading.Thread(target=keep_ticking, daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            ticker.join()
            self._seconds, self._compiled = time.monotonic() - began, self._compiled + 1
            if in_place:
                _write(_ERASE)

    def _entries(self) -> set[Path]:
        with suppress(OSError):
            return set(self._folder.glob("*.kernel") if self._folder else ())
        return set()


#: `with progress(folder).shown():` around each kernel.
progress = cache(_Progress)


def _is_terminal() -> bool:
    with suppress(AttributeError, ValueError):
        return bool(sys.stderr.isatty() and sys.__stderr__ and sys.__stderr__.isatty())
    return False


def _write(text: str) -> None:
    with suppress(OSError, ValueError):
        print(text, end="", file=sys.__stderr__, flush=True)
