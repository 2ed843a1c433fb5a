"""Records warnings, and prints them as one line each."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress


def show_warnings_plainly() -> None:
    """From now on this process prints a warning as one line, without its place in the source."""
    warnings.showwarning = _show


def plain_warning(message: Warning | str) -> str:
    return f"warning: {' '.join(str(message).split())}"


def show_line(text: str) -> None:
    """Print a line on standard error, if there is one."""
    with suppress(AttributeError, OSError):
        # A progress line may be showing, and it may be another process's.
        erase = "\r\x1b[K" if sys.stderr.isatty() and sys.stderr is sys.__stderr__ else ""
        sys.stderr.write(f"{erase}{text}\n")


def _show(message: Warning | str, *_: object, **__: object) -> None:
    show_line(plain_warning(message))


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Gives a list that ends up with the text of each UserWarning. Warnings are reissued once."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield texts
    for each in {str(each.message): each for each in caught}.values():
        if issubclass(each.category, UserWarning):
            texts.append(str(each.message))
        warnings.warn(each.message, stacklevel=4)
