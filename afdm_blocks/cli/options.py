"""The flags that the commands share, and exit codes from errors."""

import importlib
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from afdm_blocks.link.emulated.settings import ALIASES, DEFAULTS, SPECS, read
from afdm_blocks.link.units import exact
from afdm_blocks.parts.parameters import SEPARATOR, parsed
from afdm_blocks.runtime import RunError

F = TypeVar("F", bound=Callable[..., Any])

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print the result as one JSON object."
)
placement_option = click.option(
    "--placement",
    type=click.Choice(["processes", "threads", "inline"], case_sensitive=False),
    default="processes",
    show_default=True,
    help="Where the blocks run. The counts are the same.",
)
replicas_option = click.option(
    "--replicas",
    default=1,
    show_default=True,
    metavar="COUNT",
    help="Copies of the equalizer, to use more cores. The counts are the same.",
)
scope_port_option = click.option(
    "--scope-port", type=int, metavar="PORT", help="Live page's port. Default: 8642. 0 takes any."
)


def scope_page() -> ModuleType:
    """The module that serves the live page. Without Bokeh, the error says how to install it."""
    try:
        return importlib.import_module("afdm_blocks.scope.page")
    except ModuleNotFoundError as error:
        raise click.UsageError(str(error)) from error


def is_given(name: str) -> bool:
    """Whether the running command's flag of that name was typed."""
    return click.get_current_context().get_parameter_source(name) != ParameterSource.DEFAULT


def flags(name: str) -> list[str]:
    """A setting's flag and its aliases."""
    names = [name, *(alias for alias in ALIASES if ALIASES[alias] == name)]
    return [f"--{each.replace('_', '-')}" for each in names]


def typed(name: str) -> Callable[[Any], Any]:
    """The click type that parses that setting: with a unit, as 1e6, or as a list."""

    def convert(value: Any) -> Any:
        try:
            return _whole_numbers(value) if SPECS[name].kind is tuple else read(name, value)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return convert


def with_hertz(text: str) -> str:
    """An address may say 8k or 3.84M, and so may a flag for a frequency."""
    return f"{text}Hz" if text.endswith(("k", "M", "G")) else text


def _frequency(text: str) -> float:
    try:
        return float(exact("it", with_hertz(text), "Hz"))
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


#: The arguments of `click.option` for a frequency.
HERTZ: dict[str, Any] = {"type": _frequency, "metavar": "HZ"}


def _whole_numbers(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(part) for part in text.split(","))
    except ValueError:
        raise ValueError(f"{text!r} is not a list of whole numbers, such as 4,7,3") from None


def setting_option(name: str, **overrides: Any) -> Callable[[F], F]:
    """The flag for a field of `Settings`. `overrides` are arguments of `click.option`."""
    spec = SPECS[name]
    kind: dict[str, Any] = {"is_flag": True}
    if spec.kind is not bool:
        kind = {"type": typed(name), "metavar": spec.metavar, "show_default": True}
    arguments = {"default": DEFAULTS[name], "help": spec.help, **kind, **overrides}
    return click.option(*flags(name), name, **arguments)


def setting_options(without: Collection[str] = ()) -> Callable[[F], F]:
    """A flag for each field of `Settings`, which the command gets as keyword arguments."""

    def decorate(command: F) -> F:
        for name in reversed(list(SPECS)):
            if name not in without:
                command = setting_option(name)(command)
        return command

    return decorate


class Grouped(click.Command):
    """Lists its flags under headings, the common ones first."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        left = {each.name: each.get_help_record(ctx) for each in self.get_params(ctx)}
        groups = {
            heading: [left.pop(name) for name in names.split() if name in left]
            for heading, names in _GROUPS.items()
        }
        for heading, records in {**groups, "Running": list(left.values())}.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl([each for each in records if each])


_GROUPS = {
    "Common": "ebn0 esn0 waveform constellation qam code subcarriers channel equalizer frames seed "
    "out as_json help",
    "Measuring": "max_frames precision metrics stop_on semi_analytic deep_fades bound",
    "Channel": "speed carrier max_doppler normalized_doppler integer_doppler delay_spread gains "
    "sinusoids hold doppler_offset delay_offset",
    "Antennas": "antennas correlation departure_angle arrival_angle",
    "Frame and chirp": "spacing prefix controller c1 c1_index c2",
    "Receiver": "turbo rounds band pruning widths",
    "Channel estimation": "estimator pilots pilot_snr csi_error csi",
    "Impairments": "carrier_offset timing_offset clock_offset phase_noise clip amplifier backoff",
    "Sensing": "target_snr target_range target_speed target_rcs swerling interval max_range "
    "max_speed pfa target_estimator remove_static clutter leakage tx_power antenna_gain "
    "noise_figure",
    "Your own parts": "params blocks",
}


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
