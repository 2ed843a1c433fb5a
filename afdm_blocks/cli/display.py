"""The progress line and the summaries."""

import json
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import click
from rich.console import Console
from rich.live import Live
from rich.text import Text

#: Seconds between progress lines where standard error is a file or a pipe.
_LOG_PERIOD = 2.0


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """Gives a function that shows a line on standard error, in place on a terminal."""
    console = Console(stderr=True)
    if console.is_terminal:
        with Live(
            console=console, transient=True, auto_refresh=False, redirect_stdout=False
        ) as live:
            yield lambda line: live.update(Text(line, no_wrap=True), refresh=True)
        return
    shown = time.monotonic()

    def log(line: str) -> None:
        nonlocal shown
        if time.monotonic() - shown >= _LOG_PERIOD:
            shown = time.monotonic()
            click.echo(line, err=True)

    yield log


def rate(value: float | None) -> str:
    """An error rate, or a dash where there is none."""
    return "-" if value is None else f"{value:.3e}" if value else "0"


def counted(count: int, thing: str) -> str:
    """Such as "1 draw" and "1,000 draws"."""
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def early(interrupted: bool) -> str:
    return ", stopped early" if interrupted else ""


def print_rows(rows: Mapping[str, str]) -> None:
    """Names and values in two columns."""
    width = max(map(len, rows))
    _print("\n".join(f"{name:<{width}}  {value}" for name, value in rows.items()))


def print_json(result: Mapping[str, Any]) -> None:
    """One object on one line of standard output."""
    _print(json.dumps(result, allow_nan=False))


def _print(text: str) -> None:
    try:
        click.echo(text)
    except BrokenPipeError:
        raise  # Click leaves quietly, as a reader such as head expects.
    except OSError as error:
        sys.stdout = None  # Python would fail once more as it flushes at exit.
        raise click.ClickException(f"cannot write the result: {error.strerror}") from error
