"""Text for the user: the progress line, and the formatting of numbers."""

import errno
import os
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.live import Live
from rich.text import Text

#: Seconds between progress lines where standard error is a file or a pipe.
_LOG_PERIOD = 2.0


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """Gives a function that shows a line on standard error, updated in place where possible."""
    if _in_notebook():
        display: Any = sys.modules["IPython.display"].display
        place = display({"text/plain": ""}, raw=True, display_id=True)
        try:
            yield lambda line: place.update({"text/plain": line}, raw=True)
        finally:
            place.update({"text/plain": ""}, raw=True)
        return
    console = Console(stderr=True)
    live = Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False)
    in_place, shown = console.is_terminal, time.monotonic()

    def show(line: str) -> None:
        nonlocal shown
        with _tolerate_closed_terminal():
            if in_place:
                live.update(Text(line, no_wrap=True), refresh=True)
            elif time.monotonic() - shown >= _LOG_PERIOD:
                shown = time.monotonic()
                click.echo(line, err=True)

    if in_place:
        live.start()
    try:
        yield show
    finally:
        with _tolerate_closed_terminal():
            live.stop()


@contextmanager
def _tolerate_closed_terminal() -> Iterator[None]:
    """Lets a run end cleanly after its terminal has closed, by discarding the output to it."""
    with suppress(OSError):
        yield
    for descriptor in (1, 2):
        try:
            if stat.S_ISCHR(os.fstat(descriptor).st_mode):
                os.write(descriptor, b"")
        except OSError as error:
            if error.errno == errno.EIO:
                with Path(os.devnull).open("wb") as nowhere:
                    os.dup2(nowhere.fileno(), descriptor)


def rate(value: float | None) -> str:
    """An error rate, or a dash where there is none."""
    return "-" if value is None else f"{value:.3e}" if value else "0"


def counted(count: int, thing: str) -> str:
    """A count with its noun, such as "1 frame" or "1,000 frames"."""
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def is_watched() -> bool:
    """Whether someone is likely to see a progress line."""
    return _in_notebook() or bool(sys.stderr and sys.stderr.isatty())


def _in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") and "IPython.display" in sys.modules


def hertz(value: float, unit: str = "Hz") -> str:
    """A frequency or rate, with an SI prefix.

    >>> hertz(3.84e6, "S/s"), hertz(30)
    ('3.84 MS/s', '30 Hz')
    """
    scale, prefix = next(
        ((s, p) for s, p in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if abs(value) >= s), (1, "")
    )
    return f"{value / scale:.4g} {prefix}{unit}"


def duration(seconds: float) -> str:
    """A time in seconds, minutes or hours, to about two digits."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
