"""Flags from the link's settings, and exit codes from errors."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import click

from afdm_blocks.link.settings import DEFAULTS, SPECS
from afdm_blocks.parts.parameters import SEPARATOR, parsed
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


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def setting_options(without: Collection[str] = ()) -> Callable[[F], F]:
    """A flag for each field of `Settings`, which the command gets as keyword arguments."""

    def decorate(command: F) -> F:
        for name, spec in reversed(list(SPECS.items())):
            if name not in without:
                command = click.option(
                    flag(name),
                    type=whole_numbers if spec.kind is tuple else spec.kind,
                    default=DEFAULTS[name],
                    show_default=True,
                    metavar=spec.metavar,
                    help=spec.help,
                )(command)
        return command

    return decorate


def _keywords(
    context: click.Context, option: click.Parameter, given: tuple[str, ...]
) -> dict[str, str]:
    found = {}
    for text in given:
        if not (match := re.fullmatch(r"(\w+?)(?:\.|__)(\w+)=(.*)", text, re.DOTALL)):
            raise click.BadParameter(f"write it like equalizer.damping=0.5, not {text!r}")
        if (key := f"{match[1]}{SEPARATOR}{match[2]}") in found:
            raise click.BadParameter(f"{match[1]}.{match[2]} is given twice")
        found[key] = match[3]
    return found


#: The command gets `params`: the text of each value, by the keyword that `Link` takes.
param_option = click.option(
    "--param",
    "params",
    multiple=True,
    callback=_keywords,
    metavar="PART.NAME=VALUE",
    help="A parameter of a part, such as equalizer.damping=0.5. Repeat it for others.",
)


def parsed_params(params: Mapping[str, str]) -> dict[str, Any]:
    return {key: parsed(text) for key, text in params.items()}


@contextmanager
def exit_codes() -> Iterator[None]:
    """A refused setting exits 2, and a block that fails exits 1.

    Where a user's own code failed, its traceback comes before the one line.
    """
    try:
        yield
    except (ValueError, RunError) as error:
        for note in getattr(error, "__notes__", ()):
            click.echo(note, err=True)
        kind = click.UsageError if isinstance(error, ValueError) else click.ClickException
        raise kind(str(error)) from error
