"""Warnings as a user should see them."""

from __future__ import annotations

import sys
import warnings
from contextlib import suppress


def show_warnings_plainly() -> None:
    """From now on this process prints a warning as one line, without its place in the source."""
    warnings.showwarning = _show


def _show(message: Warning | str, *_: object, **__: object) -> None:
    with suppress(AttributeError, OSError):  # There may be no standard error.
        # A progress line may be showing, and it may be another process's.
        erase = "\r\x1b[K" if sys.stderr.isatty() and sys.stderr is sys.__stderr__ else ""
        sys.stderr.write(f"{erase}warning: {' '.join(str(message).split())}\n")
