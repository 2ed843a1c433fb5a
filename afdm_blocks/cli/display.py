"""The summaries that the commands print."""

import json
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import click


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


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        click.echo(f"Note: {note}.", err=True)
