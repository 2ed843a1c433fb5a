"""Flags from the link's settings, and exit codes from errors."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any, TypeVar

import click

from afdm_blocks.link import Settings
from afdm_blocks.runtime import RunError

F = TypeVar("F", bound=Callable[..., Any])

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print the result as one JSON object."
)
placement_option = click.option(
    "--placement",
    type=click.Choice(["processes", "threads", "inline"]),
    default="processes",
    show_default=True,
    help="Where the blocks run. The counts are the same.",
)


def whole_numbers(text: str) -> tuple[int, ...]:
    """The numbers of "4,7,3"."""
    try:
        return tuple(int(part) for part in text.split(","))
    except ValueError:
        raise ValueError(f"{text!r} is not a list of whole numbers, such as 4,7,3") from None


def setting_options(without: Collection[str] = ()) -> Callable[[F], F]:
    """A flag for each field of `Settings`, which the command gets as keyword arguments."""

    def decorate(command: F) -> F:
        for setting in reversed(fields(Settings)):
            if setting.name not in without:
                kind = setting.metadata["type"]
                command = click.option(
                    f"--{setting.name.replace('_', '-')}",
                    type=whole_numbers if kind is tuple else kind,
                    default=setting.default,
                    show_default=True,
                    metavar=setting.metadata["metavar"],
                    help=setting.metadata["help"],
                )(command)
        return command

    return decorate


@contextmanager
def exit_codes() -> Iterator[None]:
    """A refused setting exits 2, and a block that fails exits 1."""
    try:
        yield
    except ValueError as error:
        raise click.UsageError(str(error)) from error
    except RunError as error:
        raise click.ClickException(str(error)) from error
