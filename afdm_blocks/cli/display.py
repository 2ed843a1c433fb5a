"""Prints a command's result, as a table or as JSON."""

import json
import sys
from collections.abc import Mapping
from typing import Any

import click


def early(interrupted: bool) -> str:
    return ", stopped early" if interrupted else ""


def print_rows(rows: Mapping[str, str], err: bool = False) -> None:
    """Names and values in two columns. `err` is for when standard output carries data."""
    width = max(map(len, rows))
    _print("\n".join(f"{name:<{width}}  {value}" for name, value in rows.items()), err)


def print_json(result: Mapping[str, Any], err: bool = False) -> None:
    """One JSON object on one line."""
    _print(json.dumps(result, allow_nan=False), err)


def _print(text: str, err: bool) -> None:
    try:
        click.echo(text, err=err)
    except BrokenPipeError:
        raise  # Click leaves quietly, as a reader such as head expects.
    except OSError as error:
        sys.stdout = None  # Python would fail once more as it flushes at exit.
        raise click.ClickException(f"cannot write the result: {error.strerror}") from error
